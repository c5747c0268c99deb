"""The pressure's operator on the grid, and all that follows from its form."""

import numpy as np
from numpy.typing import NDArray

from petscnet.mesh.blocks import faces, shifted
from petscnet.mesh.grid import Grid
from petscnet.models.symmetric import entries
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import total
from petscnet.space import stencil_2d

_KERNELS = {2: stencil_2d}
# The mixed flux through a face is mean(C12)·mean(p_y) + skew/2 · jump(C12)·jump(p_y).
_SKEW = {"paper": 0.0, "symmetric": 0.5}


class Stencil:
    """A p = −∇·((rI + C)∇p) + k p, with no flux through the wall. Its form is

        pᵀA p = Σ (rI + C) : ∇p⊗∇p + k p²,

    exactly so if it `is_symmetric`. A row of A is the links to the neighbours at `offsets`, and the
    diagonal that makes it sum to k. C and p are planes with ghosts; r and k come without.
    """

    def __init__(self, grid: Grid, name: str, r: Array, k: Array | None = None) -> None:
        self.grid, self._kernels = grid, _KERNELS[grid.dimension]
        self.offsets = list(self._kernels.OFFSETS)
        self.is_symmetric = name == "symmetric"
        self.is_singular = k is None
        self.r = _compact(r, grid)
        self._k = np.zeros_like(self.r[_one_row(grid)]) if k is None else _compact(k, grid)
        self.least_r = float(grid.comm.allreduce(r.min(where=r > 0, initial=np.inf), min))
        self.weakest_link = self.least_r / max(grid.spacing) ** 2
        self._form = self._kernels.Form(*grid.spacing, _SKEW[name])
        self._geometry = (self.r, grid.inside, self._form)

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

    def activate(self, pressures: Array, c: float, out: Array) -> None:
        """out = c² times the loads' mean of `gradient_products`."""
        self._kernels.activate(pressures, self.grid.inside, self._form, c, out)

    def pumping(self, sources: Array, pressures: Array, c: float, C: Array, G: Array) -> float:
        """The block's part of the loads' mean of c² Σ S p, given what `activate` made, G."""
        work = c**2 * self._kernels.dot(sources, pressures) / len(sources)
        if not self.is_symmetric:
            return work
        # 2 Sᵀp − pᵀA p is the same, but its error is the square of the solver's.
        form = self._kernels.dissipation(C, self.r, G)
        if not self.is_singular:
            form += c**2 * self._kernels.leakage(self._k, pressures) / len(sources)
        return 2 * work - form

    def assemble(self, C: Array, runs: NDArray, slots: NDArray, values: Array) -> None:
        self._kernels.assemble(C, *self._geometry, self._k, runs, slots, values)

    def export(self, C: Array, links: NDArray[np.float32], row_sums: NDArray[np.float32]) -> None:
        """A in single precision, and in multiples of `weakest_link`."""
        self._kernels.export_links(C, *self._geometry, self.weakest_link, links)
        row_sums[...] = self._k / self.weakest_link

    def image_products(self, C: Array, source: Array, basis: Array) -> Array:
        """The lower triangle of the inner products of S − A·basis[0] and the other A·basis[k]."""
        products = np.empty((len(basis), len(basis)))
        self._kernels.image_products(C, *self._geometry, self._k, source, basis, products)
        return total(self.grid.comm, products)

    def count_indefinite(self, C: Array) -> int:
        """The cells of all ranks in which rI + C has a negative eigenvalue."""
        return int(total(self.grid.comm, self._kernels.count_indefinite(C, self.r))[0])


def _one_row(grid: Grid) -> tuple[slice, ...]:
    return (slice(1),) * (grid.dimension - 1)


def _compact(owned: Array, grid: Grid) -> Array:
    """With ghosts; or as one row, if that stands for all."""
    field = grid.with_ghosts(owned)
    if grid.is_masked or np.any((field != owned.flat[0]) & (grid.inside > 0)):
        return field
    return np.full_like(field[_one_row(grid)], owned.flat[0])
