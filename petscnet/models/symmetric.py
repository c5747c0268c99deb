"""Fields of symmetric tensors, held as the planes of their upper triangle: 11, 12, (13,) 22, …"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from petscnet.runtime.jit import subroutine
from petscnet.runtime.memory import Array


def entries(dimension: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(dimension), 2))


@subroutine
def entry(i: int, j: int, dimension: int) -> int:
    """Its place among the `entries`."""
    low, high = min(i, j), max(i, j)
    return low * dimension - low * (low + 1) // 2 + high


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


def is_semidefinite(planes: Array, slack: Array) -> NDArray[np.bool_]:
    """Whether all pivots are positive once the `slack` is added to the diagonal."""
    pairs = entries(dimension := math.isqrt(2 * len(planes)))
    A = {
        (i, j): plane + slack if i == j else plane
        for (i, j), plane in zip(pairs, planes, strict=True)
    }
    for k in range(dimension):
        for i, j in (pair for pair in pairs if pair[0] > k):
            A[i, j] = A[i, j] - A[k, i] / A[k, k] * A[k, j]
    return np.all([A[k, k] > 0 for k in range(dimension)], axis=0)
