"""−∇·((rI + C)∇p) as a parallel AIJ matrix whose values a kernel refills in place."""

import numpy as np
from numpy.typing import NDArray

from petscnet.grid import OWNED, Array, Grid
from petscnet.kernels import stencil
from petscnet.memory import Scratch
from petscnet.parallel import total
from petscnet.petsc import PETSc, stage

_NINE_POINTS = (*stencil.OFFSETS[:4], (0, 0), *stencil.OFFSETS[4:])
_CENTRE = 4


class PressureOperator:
    """Cells outside the domain have a lone diagonal entry, and so the pressure 0.

    Whatever solves with the matrix may keep vectors in `scratch` for the length of one solve.
    """

    def __init__(self, grid: Grid, r: Array, symmetric: bool, scratch: Scratch) -> None:
        self.grid, self.r, self.scratch = grid, r, scratch
        self._geometry = (r, grid.inside, stencil.Form(grid.hx, grid.hy, 0.5 if symmetric else 0.0))
        self.set_conductivity(np.zeros((3, 0, 0)))
        self.least_r = float(grid.comm.allreduce(r.min(where=r > 0, initial=np.inf), min))
        self.weakest_link = self.least_r / max(grid.hx, grid.hy) ** 2
        self._preallocate()
        self._attach_null_space()

    def set_conductivity(self, C: Array) -> None:
        """The matrix follows when `assemble` is next called."""
        self._conductivity, self._is_assembled = C, False

    def assemble(self) -> None:
        if not self._is_assembled:
            with stage("Assembly"):
                layout = (self._runs, self._slots, self._values)
                stencil.assemble(self._conductivity, *self._geometry, *layout)
                self.mat.assemble()
            self._is_assembled = True

    def image_products(self, source: Array, basis: Array) -> Array:
        """The lower triangle of the inner products of S − A·basis[0] and the other A·basis[k]."""
        products = np.empty((len(basis), len(basis)))
        stencil.image_products(self._conductivity, *self._geometry, source, basis, products)
        return total(self.grid.comm, products)

    def export_links(self, out: NDArray[np.float32]) -> None:
        """The present matrix as a stencil, in multiples of `weakest_link`."""
        stencil.export_links(self._conductivity, *self._geometry, self.weakest_link, out)

    def _preallocate(self) -> None:
        """Lay out PETSc's two CSR blocks, own and other ranks' columns, in arrays that we keep."""
        grid, inside = self.grid, self.grid.inside[OWNED].ravel() > 0
        count = inside.size
        first = grid.comm.exscan(count) or 0
        numbers = np.arange(first, first + count, dtype=float).reshape(grid.block_shape)
        columns = _neighbours(grid.with_ghosts(numbers).astype(PETSc.IntType))
        present = _neighbours(grid.inside > 0) & inside[:, np.newaxis]
        present[:, _CENTRE] = True
        own = present & (columns >= first) & (columns < first + count)
        own_lengths = own.sum(axis=1, dtype=np.int8)
        own_starts = _starts(own_lengths)
        own_columns = columns[own]
        own_columns -= first

        irregular = np.flatnonzero(inside & (own_lengths < 9))
        own, columns = own[irregular], columns[irregular]
        other = present[irregular] & ~own
        other_lengths = np.zeros(count, np.int8)
        other_lengths[irregular] = other.sum(axis=1)
        other_starts = _starts(other_lengths)
        by_column = np.argsort(np.where(other, columns, np.iinfo(columns.dtype).max), axis=1)
        positions = np.where(
            own,
            own_starts[irregular, np.newaxis] + own.cumsum(axis=1) - 1,
            own_columns.size + other_starts[irregular, np.newaxis] + by_column.argsort(axis=1),
        )
        positions[~present[irregular]] = -1
        other_columns = np.empty(other_starts[-1], PETSc.IntType)
        other_columns[positions[other] - own_columns.size] = columns[other]

        j, i = np.divmod(irregular, grid.block_shape[1])
        links_then_centre = positions[:, [0, 1, 2, 3, 5, 6, 7, 8, _CENTRE]]
        self._slots = np.ascontiguousarray(np.column_stack([j + 1, i, links_then_centre]))
        self._runs = _runs((own_lengths == 9).reshape(grid.block_shape), own_starts)
        self._values = np.full(own_columns.size + other_columns.size, self.weakest_link)

        own_block = (own_starts, own_columns, self._values[: own_columns.size])
        other_block = (other_starts, other_columns, self._values[own_columns.size :])
        blocks = own_block if grid.comm.size == 1 else (own_block, other_block)
        size = (count, grid.cells[0] * grid.cells[1])
        self.mat = PETSc.Mat().createAIJWithArrays((size, size), blocks, comm=grid.comm)
        self.mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self.mat.setAttr("petscnet", self)

    def _attach_null_space(self) -> None:
        """The constant, on both sides: the transpose's makes KSP project the source."""
        if self.grid.is_masked:
            constant = self.mat.createVecRight()
            constant.array[:] = self.grid.inside[OWNED].ravel() / np.sqrt(self.grid.inside_count)
            null_space = PETSc.NullSpace().create(vectors=[constant], comm=self.grid.comm)
            constant.destroy()
        else:
            null_space = PETSc.NullSpace().create(constant=True, comm=self.grid.comm)
        self.mat.setNullSpace(null_space)
        self.mat.setTransposeNullSpace(null_space)
        self.null_space = null_space

    def close(self) -> None:
        if self.mat:
            self.mat.setAttr("petscnet", None)
            self.mat.destroy()
            self.null_space.destroy()
            del self._values


def _neighbours(ghosted: NDArray) -> NDArray:
    """[cell, stencil point], in the order of a matrix row."""
    ny, nx = ghosted[OWNED].shape
    shifted = [ghosted[1 + dj : 1 + dj + ny, 1 + di : 1 + di + nx] for dj, di in _NINE_POINTS]
    return np.stack(shifted, axis=-1).reshape(-1, 9)


def _starts(lengths: NDArray) -> NDArray:
    starts = np.zeros(lengths.size + 1, PETSc.IntType)
    np.cumsum(lengths, out=starts[1:], dtype=starts.dtype)
    return starts


def _runs(full: NDArray[np.bool_], starts: NDArray) -> NDArray[np.int64]:
    """The stretches of full rows, as `stencil.assemble` takes them."""
    edges = np.diff(full.astype(np.int8), axis=1, prepend=np.int8(0), append=np.int8(0))
    (j, first), (_, end) = np.nonzero(edges == 1), np.nonzero(edges == -1)
    return np.column_stack([j + 1, first, end, starts[j * full.shape[1] + first]])
