"""Fields of several loads, stored cell by cell, so that one pass over the operator serves all.

A bundled field is an array with the grid's shape, whose item holds a number for each load. The
same kernels serve it and a plain field; see `runtime.lanes`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

LOADS = 8
# A source and its pressure are exact. A correction to a pressure needs few digits.
EXACT = np.dtype([("loads", np.float64, (LOADS,))])
ROUGH = np.dtype([("loads", np.float32, (LOADS,))])
_FEWEST = 3  # loads, for which a bundle is cheaper than plain fields


@dataclass
class LoadGroup:
    """One load, or up to `LOADS` in a bundle. A bundle's unused places hold 0."""

    source: NDArray  # with ghosts, which stay 0
    count: int
    weight: float  # of each load, in the activation and the pumping energy
    share: float  # of each load, in the pressure that is stored


def group_sizes(loads: int, in_bundles: bool) -> list[int]:
    full, rest = divmod(loads, LOADS) if in_bundles else (0, loads)
    return [LOADS] * full + ([rest] if in_bundles and rest >= _FEWEST else [1] * rest)


def rough(item: np.dtype) -> np.dtype:
    """The item of the corrections to a field of such items."""
    return ROUGH if item.names else item


def by_load(field: NDArray) -> NDArray:
    """A view with the loads along a first axis."""
    return np.moveaxis(field["loads"], -1, 0) if field.dtype.names else field[np.newaxis]


def loads_in(field: NDArray) -> int:
    return LOADS if field.dtype.names else 1


def clear(field: NDArray) -> None:
    field.view(np.uint8).fill(0)
