"""The conductivity is s·I: the transport density of Facca et al."""

import numpy as np

from petscnet.models.base import Model
from petscnet.models.feedback import Stabiliser, decay_along, diagonal, excess_share
from petscnet.models.symmetric import entries, entry
from petscnet.runtime.jit import Field, Stack, lane_kernel
from petscnet.runtime.lanes import load
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells, load_compact, store_where


class Scalar(Model):
    equation = "s_t = D²Δs + c² |∇p|² − α (s + ε)^(γ−2) s,   C = s·I"
    symbol = "s"
    degree = 1
    components = ("C",)
    norm_weights = (1.0,)
    standard_start = ("1",)
    admissible = "C ≥ 0"

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self._identity = np.array([float(i == j) for i, j in entries(dimension)])

    def conductivity(self, u: Array) -> Array:
        return np.multiply.outer(self._identity, u[0])

    def drive(self, u: Array, G: Array) -> Array:
        return np.tensordot(self._identity, G, 1)[np.newaxis]

    def aligned(self, s: Array, e: Array, near: Array) -> Array:
        return s[np.newaxis]

    def restrain(
        self, u: Array, G: Array, r: Array, step: Stabiliser, cells: Cells, change: Array
    ) -> None:
        _restrain(u[0], G, r, step, cells, change[0])

    def conductivity_in(self, u: Array, cells: Cells, spare: Array) -> Array:
        return np.multiply.outer(self._identity, u[0], out=spare[: self._identity.size])


@lane_kernel
def _restrain(s: Field, G: Stack, r: Field, step: Stabiliser, cells: Cells, change: Field) -> None:
    dimension = len(cells.strides)
    for i in cells.packs:
        own, d, push = load(cells.own, i), diagonal(step, i), 0.0
        for a in range(dimension):
            push += 2.0 * load(G[entry(a, a, dimension)], i)
        decay = decay_along(step, i, load(s, i), load(s, i))
        share = excess_share(step, d, decay, push, load(s, i) + load_compact(r, i))
        part = share * load(change, i)
        store_where(own, change, i, load(change, i) - part)
