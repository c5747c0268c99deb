"""Comparisons that round-off does not decide, since it differs in a mirrored or rescaled field."""

import numpy as np
from numpy.typing import ArrayLike

SLACK = 1e-9


def levelled(values: ArrayLike, scale: float | None = None) -> np.ndarray:
    """Whole numbers in the values' order, and equal where those differ only by round-off."""
    scale = scale or np.abs(values).max(initial=0) or 1.0
    return np.rint(np.divide(values, scale) / SLACK)


def ranks(*criteria: ArrayLike, places: np.ndarray) -> np.ndarray:
    """Each item's rank from 0 up, by the first of the criteria that tells it from another.

    After them comes the distance from the field's centre, from which `places` are measured. That
    leaves mirror twins, of which the one on the same side always wins.
    """
    distances = np.linalg.norm(places, axis=1)
    keys = [levelled(criterion) for criterion in criteria]
    keys += [levelled(part, distances.max(initial=0)) for part in (distances, *places.T)]
    return np.lexsort(keys[::-1]).argsort()
