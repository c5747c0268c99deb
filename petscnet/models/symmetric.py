"""Fields of symmetric tensors, held as the planes of their upper triangle: 11, 12, 22."""

import itertools
import math

import numpy as np

from petscnet.runtime.memory import Array


def entries(dimension: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(dimension), 2))


def as_matrix(planes: Array) -> Array:
    """Indexed [i, j, …], by coordinate."""
    dimension = math.isqrt(2 * len(planes))
    places = np.empty((dimension, dimension), int)
    for plane, (i, j) in enumerate(entries(dimension)):
        places[i, j] = places[j, i] = plane
    return planes[places]


def outer(a: Array) -> Array:
    """a⊗a."""
    return np.array([a[i] * a[j] for i, j in entries(len(a))])


def times(planes: Array, a: Array) -> Array:
    """The tensor applied to a vector."""
    return np.einsum("ij...,j...->i...", as_matrix(planes), a)


def least_eigenvalue(planes: Array) -> Array:
    xx, xy, yy = planes
    return (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
