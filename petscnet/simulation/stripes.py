"""Stripes and dots one cell wide, which belong to the grid and not to the equation.

Two cells' conductivities are averaged on their face. So such stripes conduct as well as their mean,
and where the cost M is concave they are cheaper. Only diffusion holds them down.
"""

import math

import numpy as np

from petscnet.models.base import Model
from petscnet.models.metabolism import Metabolism
from petscnet.runtime.jit import Field, Stack, Weights, lane_kernel, subroutine
from petscnet.runtime.lanes import Lanes, lane_sum, load, where
from petscnet.runtime.packs import Cells, load_compact
from petscnet.settings.values import as_text


def stripe_free_spacing(model: Model, metabolism: Metabolism, D: float, least_r: float) -> float:
    """The h below which 4D²/h² exceeds the fastest growth of a stripe, −M″ for a tensor.

    Without an ε that has no bound, and conductivities below r are left out: they do nothing.
    """
    s = np.geomspace(1, 1e8, 4000) * (metabolism.epsilon or least_r)
    u = np.zeros((len(model.components), len(s)))
    u[0] = s ** (1 / model.degree)
    with np.errstate(all="ignore"):
        rate = metabolism.rate(u)
        # The vector's activation is proportional to m, and cancels the rate itself.
        growth = -model.degree * s * np.gradient(rate, s) - (2 - model.degree) * rate
    fastest = np.max(growth, where=growth > 1e-3 * rate, initial=0)
    return 2 * D / math.sqrt(fastest) if fastest else math.inf


def cells_for(spacing: float, size: tuple[float, ...]) -> str:
    """An -N with cells no wider than that, rounded up to two digits."""
    needed = max(size) / spacing
    unit = 10 ** max(math.floor(math.log10(needed)) - 1, 0)
    cells = [math.ceil(math.ceil(needed / unit) * unit * side / max(size)) for side in size]
    return as_text(cells[:1] if len(cells) == 2 and cells[0] == cells[1] else cells)


@subroutine
def _square(u: Stack, weights: Weights, i: int) -> Lanes:
    result = 0.0
    for k in range(len(weights)):
        result += weights[k] * load(u[k], i) * load(u[k], i)
    return result


@lane_kernel
def count_furrows(u: Stack, weights: Weights, degree: int, r: Field, cells: Cells) -> float:
    """The block's cells with under half the |C| of both neighbours, where those exceed r/2."""
    found, contrast = 0.0, 4.0 ** (1 / degree)
    for i in cells.packs:
        level, ridges = 0.5 * load_compact(r, i), 0.0
        for stride in cells.strides:
            ridges = max(
                ridges, min(_square(u, weights, i - stride), _square(u, weights, i + stride))
            )
        least = max(contrast * _square(u, weights, i), level if degree == 2 else level * level)
        found += where(load(cells.own, i) & (ridges > least), 1.0, 0.0)
    return lane_sum(found)
