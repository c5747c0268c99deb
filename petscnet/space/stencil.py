"""The pressure's operator on the grid, and all that follows from its form."""

import numpy as np
from numpy.typing import NDArray

from petscnet.mesh.blocks import faces, shifted
from petscnet.mesh.grid import Grid
from petscnet.models.symmetric import entries
from petscnet.runtime.bundles import LoadGroup, by_load, loads_in
from petscnet.runtime.lanes import WIDTH
from petscnet.runtime.memory import Array, large_zeros
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import count_flops
from petscnet.space import links
from petscnet.space import stencil_kernels as kernels

# The mixed flux through a face is mean(C12)·mean(p_y) + skew/2 · jump(C12)·jump(p_y).
_SKEW = {"paper": 0.0, "symmetric": 0.5}


class Stencil:
    """A p = −∇·((rI + C)∇p) + k p, with no flux through the wall. Its form is

        pᵀA p = Σ (rI + C) : ∇p⊗∇p + k p²,

    exactly so if it `is_symmetric`. A row of A is the links to the neighbours at `offsets`, and the
    diagonal that makes it sum to k. C and p are planes with ghosts; r and k come without.
    """

    def __init__(self, grid: Grid, name: str, r: Array, k: Array | None = None) -> None:
        self.grid = grid
        self.offsets = sorted(links.offsets(grid.dimension))
        self._places = np.array([*map(self.offsets.index, links.offsets(grid.dimension))])
        self.is_symmetric = name == "symmetric"
        self.is_singular = k is None
        self.r = _compact(r, grid)
        self.least_r = float(grid.comm.allreduce(r.min(where=r > 0, initial=np.inf), min))
        # The size of an off-diagonal entry where C = 0, which serves as the matrix's unit.
        self.weakest_link = self.least_r / max(grid.spacing) ** 2
        self.leak = large_zeros((1,) * grid.dimension) if k is None else _compact(k, grid)
        self._leak_factor = 1.0
        self._given_leak: Array | None = None
        form = links.Form(self.r, self.leak, tuple(1 / h for h in grid.spacing), _SKEW[name])
        self._geometry = (form, grid.packed)

    def gradient_products(self, p: Array) -> Array:
        """∇p⊗∇p, without ghosts. A wall face has no slope, as if p were mirrored there."""
        grid = self.grid
        slopes = [
            sum(offset) * (shifted(p, offset) - p[grid.owned]) / h * shifted(grid.inside, offset)
            for offset, h in zip(faces(grid.dimension), np.repeat(grid.spacing, 2), strict=True)
        ]
        behind, ahead = (np.array(slopes[side::2]) * grid.inside[grid.owned] for side in (0, 1))
        central = (behind + ahead) / 2
        squares = (behind**2 + ahead**2) / 2 if self.is_symmetric else central**2
        pairs = entries(grid.dimension)
        return np.array([squares[i] if i == j else central[i] * central[j] for i, j in pairs])

    def activate(
        self, C: Array, loads: LoadGroup, p: NDArray, c: float, adds: bool, G: Array, mean: Array
    ) -> tuple[float, float]:
        """The group's part of G = c²·`gradient_products` and of the `mean` pressure.

        Returns its part of the block's c² Σ Sp and Σ mean.
        """
        weights = c * c * loads.weight, loads.share
        work, form, total = kernels.activate(
            C, *self._geometry, loads.source, p, *weights, adds, G, mean
        )
        self._count_products(p, 1)
        # 2 Sᵀp − pᵀA p is the same, but its error is the square of the solver's.
        return 2 * work - form if self.is_symmetric else work, total

    def residual(self, C: Array, source: NDArray, p: NDArray, out: NDArray) -> float:
        """out = S − Ap. Returns the block's Σ out²."""
        self._count_products(p, 1)
        return kernels.residual(C, *self._geometry, source, p, out)

    def multiply(self, C: Array, z: NDArray, r: NDArray, q: NDArray | None, w: NDArray) -> Array:
        """w = Az. Returns Σz, z·w, z·r, w·w, w·r, r·r, z·q and w·q over all ranks."""
        self._count_products(z, 1)
        sums = kernels.multiply(C, *self._geometry, z, r, r if q is None else q, q is not None, w)
        return total(self.grid.comm, sums)

    def scale_leak(self, factor: float) -> None:
        """From now on, k is so many times the one that was given."""
        if not self.is_singular and factor != self._leak_factor:
            if self._given_leak is None:
                self._given_leak = self.leak.copy()
            np.multiply(self._given_leak, factor, out=self.leak)
            self._leak_factor = factor

    def assemble(self, C: Array, runs: NDArray, slots: NDArray, values: Array) -> None:
        """A row is its links in the order of `offsets`, with the diagonal in their middle."""
        middle = len(self.offsets) // 2
        places = np.append(self._places + (self._places >= middle), middle)
        kernels.assemble(C, *self._geometry, places, runs, slots, values)

    def export(self, C: Array, rows: NDArray, pitch: int, out: NDArray[np.float32]) -> None:
        """A as a level of the multigrid keeps it, in multiples of `weakest_link`."""
        places = np.append(self._places, len(self.offsets))
        kernels.export(C, *self._geometry, self.weakest_link, places * pitch, rows, out)

    def image_products(
        self, C: Array, source: NDArray, p: NDArray, increments: NDArray
    ) -> tuple[Array, Array]:
        """The lower triangle of the inner products of S − Ap and each A·increment.

        Returns the sums of p and of the increments too, indexed [load, field].
        """
        n = kernels.BASIS
        products, packs = np.empty((n, n)), np.empty((n, WIDTH), p.dtype)
        kernels.image_products(C, *self._geometry, source, p, increments, products, packs.ravel())
        self._count_products(p, n)
        sums = total(self.grid.comm, np.vstack([products, by_load(packs).sum(axis=-1)]))
        return sums[:n], sums[n:]

    def _count_products(self, field: NDArray, count: int) -> None:
        """Two operations for each entry of the matrix, as PETSc counts them."""
        count_flops(2 * (len(self.offsets) + 1) * self.grid.own_count * loads_in(field) * count)

    def count_indefinite(self, C: Array) -> int:
        """The cells of all ranks in which rI + C has a negative eigenvalue, in two dimensions."""
        return int(total(self.grid.comm, kernels.count_indefinite(C, *self._geometry))[0])


def _compact(owned: Array, grid: Grid) -> Array:
    """With ghosts; or as one value, if that stands for all."""
    field, value = grid.with_ghosts(owned), large_zeros((1,) * grid.dimension)
    value[...] = field.max()
    return field if np.any((field < value * (1 - 1e-14)) & (grid.inside > 0)) else value
