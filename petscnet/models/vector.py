"""The conductivity is m⊗m, for a vector m."""

import numpy as np

from petscnet.models import vector_2d
from petscnet.models.base import Model
from petscnet.models.symmetric import entries, outer, times
from petscnet.runtime.memory import Array

_KERNELS = {2: vector_2d}


class Vector(Model):
    equation = "m_t = D²Δm + c² (∇p⊗∇p) m − α |m|^(2γ−2) m,   C = m⊗m"
    symbol = "|m|"
    degree = 2
    takes_epsilon = False
    default_solver = "gamg_anisotropic"

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.components = tuple(f"m{i + 1}" for i in range(dimension))
        self.norm_weights = np.ones(dimension)
        self.standard_start = ("1",) * dimension
        self._kernels = _KERNELS[dimension]

    def conductivity(self, u: Array) -> Array:
        return outer(u)

    def drive(self, u: Array, G: Array) -> Array:
        return times(G, u)

    def aligned(self, s: Array, e: Array, near: Array) -> Array:
        return np.copysign(np.sqrt(s), (e * near).sum(axis=0)) * e

    def make_admissible(self, u: Array) -> None:
        """m⊗m is positive semidefinite for every m."""

    def restrain(
        self, u: Array, G: Array, r: Array, rate: Array, beta: float, scale: float, change: Array
    ) -> float:
        return self._kernels.restrain(u, G, r, rate, beta, scale, change)

    def conductivity_in(self, u: Array, spare: Array) -> Array:
        C = spare[: len(entries(self.dimension))]
        self._kernels.conductivity(u, C)
        return C

    def drive_into(self, u: Array, G: Array, out: Array) -> None:
        self._kernels.drive(u, G, out)

    def split(self, u: Array, G: Array, rate: Array, spare: Array) -> tuple[Array, Array]:
        """The diagonal of G is implicit too."""
        F, R = spare[: len(u)], spare[len(u) :]
        self._kernels.split(u, G, rate, F, R)
        return F, R
