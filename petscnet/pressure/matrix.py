"""The pressure's stencil as a parallel AIJ matrix, whose values a kernel refills in place."""

import math

import numpy as np
from numpy.typing import NDArray

from petscnet.mesh.blocks import Offset, shifted
from petscnet.runtime.memory import Array
from petscnet.runtime.petsc import PETSc, stage
from petscnet.space.stencil import Stencil


class Matrix:
    """Cells outside the domain have a lone diagonal entry, and so the pressure 0."""

    def __init__(self, stencil: Stencil) -> None:
        self.stencil, self._grid = stencil, stencil.grid
        self._preallocate()
        self._null_space = self._attach_constant() if stencil.is_singular else None

    def assemble(self, C: Array) -> None:
        with stage("Assembly"):
            self.stencil.assemble(C, self._runs, self._slots, self._values)
            self.mat.assemble()

    def _preallocate(self) -> None:
        """Lay out PETSc's two CSR blocks, own and other ranks' columns, in arrays that we keep."""
        grid, offsets = self._grid, self.stencil.offsets
        inside, points, centre = (
            grid.inside[grid.owned].ravel() > 0,
            len(offsets) + 1,
            len(offsets) // 2,
        )
        in_order = [*offsets[:centre], (0,) * grid.dimension, *offsets[centre:]]
        count = inside.size
        first = grid.comm.exscan(count) or 0
        numbers = np.arange(first, first + count, dtype=float).reshape(grid.block_shape)
        columns = _neighbours(grid.with_ghosts(numbers).astype(PETSc.IntType), in_order)
        present = _neighbours(grid.inside > 0, in_order) & inside[:, np.newaxis]
        present[:, centre] = True
        own = present & (columns >= first) & (columns < first + count)
        own_lengths = own.sum(axis=1, dtype=np.int8)
        own_starts = _starts(own_lengths)
        own_columns = columns[own]
        own_columns -= first

        irregular = np.flatnonzero(inside & (own_lengths < points))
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

        cells = _with_ghosts(np.unravel_index(irregular, grid.block_shape), grid.block_shape)
        self._slots = np.ascontiguousarray(np.column_stack([cells, positions]))
        self._runs = _runs((own_lengths == points).reshape(grid.block_shape), own_starts)
        self._values = np.full(own_columns.size + other_columns.size, self.stencil.weakest_link)

        own_block = (own_starts, own_columns, self._values[: own_columns.size])
        other_block = (other_starts, other_columns, self._values[own_columns.size :])
        blocks = own_block if grid.comm.size == 1 else (own_block, other_block)
        size = (count, math.prod(grid.cells))
        self.mat = PETSc.Mat().createAIJWithArrays((size, size), blocks, comm=grid.comm)
        self.mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def _attach_constant(self) -> "PETSc.NullSpace":
        """On both sides: the transpose's null space makes KSP project the source."""
        grid = self._grid
        if grid.is_masked:
            constant = self.mat.createVecRight()
            constant.array[:] = grid.inside[grid.owned].ravel() / np.sqrt(grid.inside_count)
            null_space = PETSc.NullSpace().create(vectors=[constant], comm=grid.comm)
            constant.destroy()
        else:
            null_space = PETSc.NullSpace().create(constant=True, comm=grid.comm)
        self.mat.setNullSpace(null_space)
        self.mat.setTransposeNullSpace(null_space)
        return null_space

    def close(self) -> None:
        if self.mat:
            self.mat.destroy()
            if self._null_space is not None:
                self._null_space.destroy()
            del self._values


def _neighbours(ghosted: NDArray, offsets: list[Offset]) -> NDArray:
    """[cell, stencil point]."""
    return np.stack([shifted(ghosted, each) for each in offsets], axis=-1).reshape(-1, len(offsets))


def _starts(lengths: NDArray) -> NDArray:
    starts = np.zeros(lengths.size + 1, PETSc.IntType)
    np.cumsum(lengths, out=starts[1:], dtype=starts.dtype)
    return starts


def _runs(full: NDArray[np.bool_], starts: NDArray) -> NDArray[np.int64]:
    """The stretches of full rows, as the stencil's `assemble` takes them."""
    edges = np.diff(full.astype(np.int8), prepend=np.int8(0), append=np.int8(0))
    (*row, first), (*_, end) = np.nonzero(edges == 1), np.nonzero(edges == -1)
    position = starts[np.ravel_multi_index((*row, first), full.shape)]
    cells = _with_ghosts((*row, first), full.shape)
    return np.column_stack([cells, cells + end - first - 1, position])


def _with_ghosts(cells: tuple[NDArray, ...], shape: tuple[int, ...]) -> NDArray:
    """Their places in a flattened plane."""
    return np.ravel_multi_index([each + 1 for each in cells], [n + 2 for n in shape])
