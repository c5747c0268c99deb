"""The power law of the metabolic rate, with the sums from which its cost follows."""

import math
from typing import NamedTuple

from petscnet.runtime.jit import Field, Stack, Weights, lane_kernel
from petscnet.runtime.lanes import lane_sum, load, registers, sqrt, where
from petscnet.runtime.packs import Cells, store_where
from petscnet.runtime.power import exp2, log2

_BATCH = 16  # packs at a time, so that the CPU can overlap their long chains of operations


class Base(NamedTuple):
    """b = max(√(|u + on_entries|² + on_square) + on_norm, floor), or that without the root."""

    on_entries: float
    on_square: float
    on_norm: float
    floor: float
    takes_root: bool


@lane_kernel
def power_law(
    u: Stack, weights: Weights, base: Base, exponent: float, scale: float, cells: Cells, out: Field
) -> tuple[float, float, float, float]:
    """out = scale·b^exponent. Returns the sums of out·b, out·b², log b and 1 over the domain."""
    first = second = logarithms = count = 0.0
    for start in range(0, cells.packs.size, _BATCH):
        batch = cells.packs[start : start + _BATCH]
        b, logarithm = registers(_BATCH), registers(_BATCH)
        for n, i in enumerate(batch):
            square = base.on_square
            for k in range(len(weights)):
                entry = load(u[k], i) + base.on_entries
                square += weights[k] * entry * entry
            b[n] = max((sqrt(square) if base.takes_root else square) + base.on_norm, base.floor)
        for n in range(batch.size):
            logarithm[n] = log2(b[n])
        for n, i in enumerate(batch):
            own, power = load(cells.own, i), scale * exp2(exponent * logarithm[n])
            store_where(own, out, i, power)
            first += where(own, power * b[n], 0.0)
            second += where(own, power * b[n] * b[n], 0.0)
            logarithms += where(own, logarithm[n], 0.0)
            count += where(own, 1.0, 0.0)
    return lane_sum(first), lane_sum(second), lane_sum(logarithms) * math.log(2), lane_sum(count)
