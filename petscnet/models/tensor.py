"""The conductivity is a symmetric tensor C."""

from petscnet.models import tensor_2d, tensor_3d
from petscnet.models.base import Model
from petscnet.models.feedback import Stabiliser
from petscnet.models.symmetric import entries, outer
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells

_KERNELS = {2: tensor_2d, 3: tensor_3d}


class Tensor(Model):
    equation = "C_t = D²ΔC + c² ∇p⊗∇p − α (|C| + ε)^(γ−2) C"
    symbol = "|C|"
    degree = 1

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.components = tuple(f"C{i + 1}{j + 1}" for i, j in entries(dimension))
        self.norm_weights = tuple(1.0 if i == j else 2.0 for i, j in entries(dimension))
        self.standard_start = tuple("1" if i == j else "0" for i, j in entries(dimension))
        self.admissible = "C11, C22 ≥ 0 and C12² ≤ C11·C22" + ", and so on" * (dimension > 2)

    def conductivity(self, u: Array) -> Array:
        return u

    def drive(self, u: Array, G: Array) -> Array:
        return G

    def aligned(self, s: Array, e: Array, near: Array) -> Array:
        return s * outer(e)

    def restrain(
        self, u: Array, G: Array, r: Array, step: Stabiliser, cells: Cells, change: Array
    ) -> None:
        _KERNELS[self.dimension].restrain(u, G, r, step, cells, change)

    def drive_in(self, u: Array, G: Array, cells: Cells, spare: Array) -> Array:
        return G
