"""The power law of the metabolic rate, with the sums from which its cost follows."""

import math
from typing import NamedTuple

import numpy as np

from petscnet.runtime.jit import Bytes, Line, Plane, Planes, kernel
from petscnet.runtime.power import exp2, log2


class Base(NamedTuple):
    """b = max(√(|u + on_entries|² + on_square) + on_norm, floor), or that without the root."""

    on_entries: float
    on_square: float
    on_norm: float
    floor: float
    takes_root: bool


@kernel
def power_law(
    u: Planes, weights: Line, base: Base, exponent: float, scale: float, inside: Bytes, out: Plane
) -> tuple[float, float, float, float]:
    """out = scale·b^exponent. Returns the sums of out·b, out·b², log b and 1 over the domain."""
    b, logarithm = np.empty(u.shape[2] - 2), np.empty(u.shape[2] - 2)
    first = second = logarithms = cells = 0.0
    for j in range(1, u.shape[1] - 1):
        b[:] = base.on_square
        for k in range(u.shape[0]):
            weight = weights[k]
            for i in range(b.size):
                b[i] += weight * (u[k, j, i + 1] + base.on_entries) ** 2
        for i in range(b.size):
            b[i] = max((np.sqrt(b[i]) if base.takes_root else b[i]) + base.on_norm, base.floor)
        for i in range(b.size):  # in one loop, the chain of dependent steps is too long
            logarithm[i] = log2(b[i])
        for i in range(b.size):
            out[j, i + 1] = exp2(exponent * logarithm[i]) * (scale * inside[j, i + 1])
        for i in range(b.size):
            first += out[j, i + 1] * b[i]
            second += out[j, i + 1] * b[i] * b[i]
            logarithms += logarithm[i] * inside[j, i + 1]
            cells += inside[j, i + 1]
    return first, second, logarithms * math.log(2), cells
