"""The conductivity is a symmetric tensor C."""

import numpy as np

from petscnet.models import tensor_2d
from petscnet.models.base import Model
from petscnet.models.symmetric import entries, outer
from petscnet.runtime.memory import Array

_KERNELS = {2: tensor_2d}


class Tensor(Model):
    equation = "C_t = D²ΔC + c² ∇p⊗∇p − α (|C| + ε)^(γ−2) C"
    symbol = "|C|"
    degree = 1
    admissible = "C11, C22 ≥ 0 and C12² ≤ C11·C22"

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.components = tuple(f"C{i + 1}{j + 1}" for i, j in entries(dimension))
        self.norm_weights = np.array([1.0 if i == j else 2.0 for i, j in entries(dimension)])
        self.standard_start = tuple("1" if i == j else "0" for i, j in entries(dimension))
        self._kernels = _KERNELS[dimension]

    def conductivity(self, u: Array) -> Array:
        return u

    def drive(self, u: Array, G: Array) -> Array:
        return G

    def aligned(self, s: Array, e: Array, near: Array) -> Array:
        return s * outer(e)

    def make_admissible(self, u: Array) -> None:
        self._kernels.clip_eigenvalues(u)

    def restrain(
        self, u: Array, G: Array, r: Array, rate: Array, beta: float, scale: float, change: Array
    ) -> float:
        return self._kernels.restrain(u, G, r, rate, beta, scale, change)

    def split(self, u: Array, G: Array, rate: Array, spare: Array) -> tuple[Array, Array]:
        return G, rate[np.newaxis]
