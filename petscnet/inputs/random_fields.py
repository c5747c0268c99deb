"""Smooth random fields that depend on position and a seed alone: not on the grid, nor the ranks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array

# A load's stream is its number, and those of the start lie beyond any number of loads.
NOISE, NUDGE = 2**31, 2**31 + 1
_WAVES = 256
_REACH = 5  # lattice points, at which a bell has fallen to 4e-6
_LATTICE_PER_CELL, _LATTICE_ANYWAY = 16, 1 << 24  # points that a probe may draw


def gaussian(
    centres: Sequence[Array], length: float, seed: int, stream: int, angle: float = 0.0
) -> Array:
    """Mean 0, variance 1 and the correlation exp(−d²/2·length²), at the cell `centres`, x first.

    It is a sum of plane waves, turned about the z axis by `angle`. In a layer each is a product of
    one along x and one along y, so their sum is a product of matrices.
    """
    random = np.random.RandomState([seed, stream])  # numpy promises this stream for good
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    (x, y, *z), k = centres, random.standard_normal((len(centres), _WAVES))
    kx, ky = turn @ k[:2] / length
    along_x, along_y = np.outer(kx, x), np.outer(y, ky) + random.uniform(0, 2 * np.pi, _WAVES)
    cos, sin = np.cos(along_x), np.sin(along_x)
    layers = (along_y + shift for shift in (np.outer(z[0], k[2] / length) if z else [0.0]))
    waves = np.array([np.cos(phases) @ cos - np.sin(phases) @ sin for phases in layers])
    return math.sqrt(2 / _WAVES) * (waves if z else waves[0])


def log_normal(g: Array, deviation: float) -> Array:
    """A field of mean 1 and the standard `deviation`, from a `gaussian` one."""
    variance = math.log1p(deviation**2)
    return np.exp(math.sqrt(variance) * g - variance / 2)


def check_lattice(length: float, size: Sequence[float], cells: Sequence[int]) -> None:
    most = max(_LATTICE_PER_CELL * math.prod(cells), _LATTICE_ANYWAY)
    least = math.sqrt(2) * (math.prod(size) / most) ** (1 / len(size))
    if length < least:
        raise InputError(
            f"-fluctuation_length {length:g} is far below a cell's width. Raise it to "
            f"{1.01 * least:.2g} or more; σ·ℓ^{len(size) / 2:g} sets the patches' strength."
        )


def probe(
    centres: Sequence[Array], spacing: Sequence[float], length: float, seed: int, number: int
) -> Array:
    """The cell means of a field with the statistics of `gaussian`, and all scales in it.

    A few plane waves have almost none as long as the domain, and those drive the large loops. This
    is white noise on a lattice, each point spread by a bell of the width length/√2.
    """
    from scipy.special import ndtri  # slow to import

    step = length / math.sqrt(2)
    axes = [_bells(each.ravel() / step, h / step) for each, h in zip(centres, spacing, strict=True)]
    *across, (points, weights) = axes
    layers, key = [], _scrambled(np.array([seed << 32 | number], np.uint64))
    for chunk in np.array_split(points, math.ceil(len(points) / 16)):  # bounds the memory
        bits = _scrambled(key + chunk)
        for others, _ in across[::-1]:
            bits = _scrambled(bits[..., np.newaxis] + others)
        noise = ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)
        for axis, (_, others) in enumerate(across, 1):
            noise = _along(others, noise, -axis)
        layers.append(noise)
    return _along(weights, np.concatenate(layers), 0)


def _bells(centres: Array, width: float) -> tuple[NDArray[np.uint64], Any]:
    """The lattice points that reach some cells, and the mean of each one's bell in each cell."""
    from scipy import sparse
    from scipy.special import ndtr

    first = np.floor(centres - width / 2).astype(int) - _REACH + 1
    near = first[:, np.newaxis] + np.arange(math.ceil(width) + 2 * _REACH)
    distance = near - centres[:, np.newaxis]
    # The factor gives the sum of the bells' squares, and so the variance, the value 1.
    means = (
        (ndtr(distance + width / 2) - ndtr(distance - width / 2)) / width * (4 * math.pi) ** 0.25
    )
    places = np.indices(near.shape)[0].ravel(), (near - first[0]).ravel()
    points = np.arange(first[0], near.max() + 1).astype(np.uint64)
    return points, sparse.csr_matrix((means.ravel(), places))


def _along(matrix: Any, field: Array, axis: int) -> Array:
    lines = np.moveaxis(field, axis, 0)
    product = matrix @ lines.reshape(len(lines), -1)
    return np.moveaxis(product.reshape(-1, *lines.shape[1:]), 0, axis)


def _scrambled(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's hash, by which a point's number follows from its place without any state."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))
