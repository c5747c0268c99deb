"""The conductivity is m⊗m, for a vector m."""

import numpy as np

from petscnet.models.base import Model
from petscnet.models.feedback import TINY, Stabiliser, decay_along, diagonal, excess_share
from petscnet.models.symmetric import entries, entry, outer, times
from petscnet.runtime.jit import Field, Stack, lane_kernel
from petscnet.runtime.lanes import load
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells, load_compact, store_where


class Vector(Model):
    equation = "m_t = D²Δm + c² (∇p⊗∇p) m − α |m|^(2γ−2) m,   C = m⊗m"
    symbol = "|m|"
    degree = 2
    takes_epsilon = False
    default_solver = "gamg_anisotropic"

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.components = tuple(f"m{i + 1}" for i in range(dimension))
        self.norm_weights = (1.0,) * dimension
        self.standard_start = ("1",) * dimension

    def conductivity(self, u: Array) -> Array:
        return outer(u)

    def drive(self, u: Array, G: Array) -> Array:
        return times(G, u)

    def aligned(self, s: Array, e: Array, near: Array) -> Array:
        return np.copysign(np.sqrt(s), (e * near).sum(axis=0)) * e

    def restrain(
        self, u: Array, G: Array, r: Array, step: Stabiliser, cells: Cells, change: Array
    ) -> None:
        _restrain(u, G, r, step, cells, change)

    def conductivity_in(self, u: Array, cells: Cells, spare: Array) -> Array:
        _outer(u, cells, C := spare[: len(entries(self.dimension))])
        return C

    def drive_in(self, u: Array, G: Array, cells: Cells, spare: Array) -> Array:
        _times(G, u, True, cells, spare)
        return spare

    def split(
        self, u: Array, G: Array, rate: Array, cells: Cells, spare: Array
    ) -> tuple[Array, Array]:
        """The diagonal of G is implicit too."""
        F, R = spare[: len(u)], spare[len(u) :]
        _times(G, u, False, cells, F)
        for k, plane in enumerate(R):
            np.subtract(rate, G[entries(self.dimension).index((k, k))], out=plane)
        return F, R


@lane_kernel
def _outer(m: Stack, cells: Cells, C: Stack) -> None:
    dimension = len(cells.strides)
    for i in cells.wide_packs:
        inside = load(cells.inside, i)
        for a in range(dimension):
            for b in range(a, dimension):
                store_where(inside, C[entry(a, b, dimension)], i, load(m[a], i) * load(m[b], i))


@lane_kernel
def _times(G: Stack, m: Stack, with_diagonal: bool, cells: Cells, out: Stack) -> None:
    dimension = len(cells.strides)
    for i in cells.packs:
        for a in range(dimension):
            total = 0.0
            for b in range(dimension):
                if a != b or with_diagonal:
                    total += load(G[entry(a, b, dimension)], i) * load(m[b], i)
            store_where(load(cells.own, i), out[a], i, total)


@lane_kernel
def _restrain(m: Stack, G: Stack, r: Field, step: Stabiliser, cells: Cells, change: Stack) -> None:
    """A change lengthens m, or turns it."""
    dimension = len(cells.strides)
    for i in cells.packs:
        s = trace = strong = lengthening = 0.0
        for a in range(dimension):
            s += load(m[a], i) * load(m[a], i)
            trace += load(G[entry(a, a, dimension)], i)
            lengthening += load(m[a], i) * load(change[a], i)
            for b in range(dimension):
                strong += load(m[a], i) * load(G[entry(a, b, dimension)], i) * load(m[b], i)
        own, d, crosswise = load(cells.own, i), diagonal(step, i), load_compact(r, i)
        strong, lengthening, lengthwise = (
            strong / (s + TINY),
            lengthening / (s + TINY),
            crosswise + s,
        )
        decay = decay_along(step, i, s, s) - strong
        along = excess_share(step, d, decay, 4.0 * s * strong, lengthwise)
        push = s * (strong * lengthwise + (trace - strong) * crosswise)
        turn = excess_share(step, d, load(step.rate, i), push, lengthwise * crosswise)
        for a in range(dimension):
            part = turn * load(change[a], i) + (along - turn) * lengthening * load(m[a], i)
            store_where(own, change[a], i, load(change[a], i) - part)
