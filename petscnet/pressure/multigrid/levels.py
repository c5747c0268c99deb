"""The levels of the geometric multigrid cycle."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.mesh.blocks import Blocks, Offset, neighbourhood, shifted
from petscnet.mesh.halo import Halo
from petscnet.pressure.multigrid import smoother
from petscnet.pressure.multigrid.coarsening import Coarsening
from petscnet.pressure.multigrid.coefficients import (
    Coefficients,
    Mask,
    Table,
    place_in_plane,
    spans,
)
from petscnet.pressure.multigrid.funnel import Funnel, gathered
from petscnet.runtime.bundles import by_load, clear, loads_in
from petscnet.runtime.memory import large_zeros
from petscnet.runtime.petsc import count_flops

_DENSE_CELLS = 64


class Level(ABC):
    """Solves A x = b approximately, in the `inside` cells of a block. It overwrites ghosts.

    `smoother` says what A holds.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        blocks: Blocks,
        inside: Mask,
        offsets: list[Offset],
        A: Coefficients,
    ) -> None:
        self.A, self.offsets, self.blocks, self.cells = A, offsets, blocks, int(inside.sum())
        self.coarse: Level | None = None  # on the ranks that keep it
        self.owned: Any = (..., *[slice(1, -1)] * inside.ndim)
        self.halo = Halo(comm, blocks)
        self.active = np.pad(inside, 1)
        self.halo.exchange(self.active)
        rows, first, end = spans(inside)
        cell = [each + 1 for each in (*rows, first)]
        self.rows = np.column_stack(
            [place_in_plane(inside.shape, *cell), A.place(*cell), end - first]
        )
        self._prepare(comm, blocks, inside)

    @abstractmethod
    def _prepare(self, comm: MPI.Comm, blocks: Blocks, inside: Mask) -> None: ...

    @abstractmethod
    def set_up(self) -> None:
        """Prepare for the operator that is now in A."""

    @abstractmethod
    def cycle(self, planes: NDArray, is_symmetric: bool) -> None:
        """Find x, starting from zero. `planes` are b, x and one to work in, each with ghosts."""

    def close(self) -> None:
        self.halo.close()


def level_for(blocks: Blocks) -> type[Level]:
    is_small = blocks.ranks.size == 1 and math.prod(blocks.shape) <= _DENSE_CELLS
    return DenseLevel if is_small else SmoothedLevel


class DenseLevel(Level):
    """The coarsest level, inverted outright."""

    def _prepare(self, comm: MPI.Comm, blocks: Blocks, inside: Mask) -> None:
        numbers = np.zeros(self.active.shape, int)  # links that leave the domain are 0
        numbers[self.active] = np.arange(count := inside.sum())
        columns = np.array([shifted(numbers, offset)[inside] for offset in self.offsets])
        self._entries = (columns + count * np.arange(count)).ravel()

    def set_up(self) -> None:
        numbers, links = self.A.planes[:, self.active].astype(float), len(self.offsets)
        count, sizes = numbers.shape[1], np.abs(numbers[:links]).sum(axis=0) + 1e-12
        matrix = np.bincount(self._entries, numbers[:links].ravel(), count**2).reshape(count, -1)
        # Two points may interpolate to the same few cells. Faint links keep the matrix regular.
        matrix -= 1e-7 / sizes.sum() * np.outer(sizes, sizes)
        matrix -= np.diag(matrix.sum(axis=1))
        # Adding a matrix of rank one removes the null space, and changes no x if b sums to 0.
        sums = numbers[-1]
        matrix += np.diag(sums) if sums.any() else np.outer(sizes, sizes) / sizes.sum()
        self._inverse = np.linalg.inv(matrix) if np.isfinite(matrix).all() else matrix

    def cycle(self, planes: NDArray, is_symmetric: bool) -> None:
        b, x, _ = map(by_load, planes)
        x[:, self.active] = b[:, self.active] @ self._inverse.T


class SmoothedLevel(Level):
    """A V(1,1) cycle if it must be symmetric; else V(0,1), at half the cost and nearly as good."""

    def _prepare(self, comm: MPI.Comm, blocks: Blocks, inside: Mask) -> None:
        shifts = tuple(place_in_plane(inside.shape, *np.transpose(self.offsets)).tolist())
        LU = Coefficients(inside.shape, len(self.A.planes))
        self._operator = (self.A.flat, LU.flat, self.A.pitch, shifts, self.rows)
        self._pattern = LU.place(*np.transpose(self.offsets)), _fills(self.offsets)
        self._is_ghost = large_zeros(self.active.shape, np.uint8)
        self._is_ghost[...] = self.active & ~np.pad(inside, 1)
        self._ghosts = np.flatnonzero(self._is_ghost)
        self._down = down = Coarsening(comm, blocks, self.active, self.A, self.offsets)
        kept = gathered(down.blocks)
        self._funnel = Funnel(comm, down.blocks, kept)
        shape = tuple(map(len, kept.extent(comm.rank))) if comm.rank in kept.ranks else ()
        self._funnel.gather(down.active, active := np.zeros(shape, bool))
        self._is_funnelled = shape != down.shape
        if shape:
            A = Coefficients(shape, 3 ** len(shape)) if self._is_funnelled else down.operator
            self.coarse = level_for(kept)(comm, kept, active, neighbourhood(len(shape)), A)
        self._coarse_planes: dict[np.dtype, tuple[NDArray, NDArray]] = {}

    def set_up(self) -> None:
        self._down.set_up()
        smoother.factor(*self._operator, *self._pattern, self._is_ghost)
        coarse = self.coarse
        if self._is_funnelled:
            whole = coarse.A.planes[self.owned] if coarse else None
            self._funnel.gather(self._down.operator.planes[self.owned], whole)
        if coarse:
            coarse.set_up()

    def cycle(self, planes: NDArray, is_symmetric: bool) -> None:
        b, x, work = planes
        if is_symmetric:
            self._smooth(planes, from_zero=True)
            self.halo.exchange(x)
            smoother.residual(*self._operator, b, x, work)
        else:
            clear(x)
        self._down.interpolate(self._solve_coarse(work if is_symmetric else b, is_symmetric), x)
        self._smooth(planes, from_zero=False)
        passes = 4 if is_symmetric else 2  # over A or its factors
        count_flops(2 * passes * (len(self.offsets) + 1) * self.cells * loads_in(b))

    def _smooth(self, planes: NDArray, from_zero: bool) -> None:
        b, x, work = planes
        (x if from_zero else work).ravel()[self._ghosts] = 0
        smoother.smooth(*self._operator, b, x, from_zero, work)

    def _solve_coarse(self, residual: NDArray, is_symmetric: bool) -> NDArray:
        coarse, ((b, x, _), kept) = self.coarse, self._planes_below(residual.dtype)
        self._down.restrict(residual, b)
        if self._is_funnelled:
            self._funnel.gather(b[self.owned], kept[0][self.owned] if coarse else None)
        if coarse:
            coarse.cycle(kept, is_symmetric)
            coarse.halo.exchange(kept[1])
        if self._is_funnelled:
            self._funnel.scatter(kept[1] if coarse else None, x)
        return x

    def _planes_below(self, item: np.dtype) -> tuple[NDArray, NDArray]:
        """Those of this block's coarse points, and those of the coarse level's own block."""
        if item not in self._coarse_planes:
            own = kept = large_zeros((3, *(n + 2 for n in self._down.shape)), item)
            if self._is_funnelled and self.coarse:
                kept = large_zeros((3, *self.coarse.active.shape), item)
            self._coarse_planes[item] = own, kept
        return self._coarse_planes[item]

    def close(self) -> None:
        super().close()
        self._down.close()
        if self.coarse:
            self.coarse.close()


def _fills(offsets: list[Offset]) -> Table:
    """The entry of a row that each two links in a chain lead to. The diagonal is the last."""
    entries = {each: k for k, each in enumerate([*offsets, (0,) * len(offsets[0])])}
    return np.array([[entries.get(tuple(np.add(a, b)), -1) for b in offsets] for a in offsets])
