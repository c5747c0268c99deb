"""Smooth random fields that depend on position and a seed alone: not on the grid, nor the ranks."""

import math
from collections.abc import Sequence

import numpy as np

from petscnet.runtime.memory import Array

# A load's stream is its number, and those of the start lie beyond any number of loads.
NOISE, NUDGE = 2**31, 2**31 + 1
_WAVES = 256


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


def log_normal(
    centres: Sequence[Array], deviation: float, length: float, seed: int, load: int
) -> Array:
    """A field of mean 1 whose logarithm is `gaussian`, scaled."""
    variance = math.log1p(deviation**2)
    return np.exp(math.sqrt(variance) * gaussian(centres, length, seed, load) - variance / 2)
