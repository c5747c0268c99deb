"""The conductivity is s·I: the transport density of Facca et al."""

import numpy as np

from petscnet.models.base import Model
from petscnet.models.feedback import withheld_share
from petscnet.models.symmetric import entries
from petscnet.runtime.jit import Line, kernel
from petscnet.runtime.memory import Array


class Scalar(Model):
    equation = "s_t = D²Δs + c² |∇p|² − α (s + ε)^(γ−2) s,   C = s·I"
    symbol = "s"
    degree = 1
    components = ("C",)
    norm_weights = np.ones(1)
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

    def make_admissible(self, u: Array) -> None:
        np.maximum(u, 0.0, out=u)

    def restrain(
        self, u: Array, G: Array, r: Array, rate: Array, beta: float, scale: float, change: Array
    ) -> float:
        own = (..., *[slice(1, -1)] * self.dimension)
        d, push = 1 + scale * rate[own], 2 * self.drive(u[own], G[own])
        withheld = change[own].copy()
        _withhold(withheld.ravel(), d.ravel(), beta, push.ravel(), (u + r)[own].ravel())
        change[own] -= withheld
        return float(np.sum((withheld / d) ** 2))

    def conductivity_in(self, u: Array, spare: Array) -> Array:
        return np.multiply.outer(self._identity, u[0], out=spare[: self._identity.size])


@kernel
def _withhold(change: Line, d: Line, beta: float, push: Line, conductance: Line) -> None:
    for i in range(change.size):
        change[i] *= withheld_share(d[i], beta, push[i], conductance[i])
