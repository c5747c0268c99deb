"""The levels of the geometric multigrid cycle."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from mpi4py import MPI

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
from petscnet.runtime.memory import Array, large_zeros

_DENSE_CELLS = 64


class Level(ABC):
    """Solves A x = b approximately, in the `inside` cells of a block. It overwrites ghosts.

    `smoother` says what A holds. `planes` are b, x and one to work in, each with ghosts.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        blocks: Blocks,
        inside: Mask,
        offsets: list[Offset],
        A: Coefficients,
        planes: Array,
    ) -> None:
        self.A, self.offsets, (self.b, self.x, self.work) = A, offsets, planes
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
    def cycle(self, is_symmetric: bool) -> None:
        """Set `x`, starting from zero."""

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
        # Two points may serve the same few cells. Faint links between all keep them apart.
        matrix -= 1e-7 / sizes.sum() * np.outer(sizes, sizes)
        matrix -= np.diag(matrix.sum(axis=1))
        # A matrix of rank one removes the null space, and no balanced b sees it.
        sums = numbers[-1]
        matrix += np.diag(sums) if sums.any() else np.outer(sizes, sizes) / sizes.sum()
        self._inverse = np.linalg.inv(matrix) if np.isfinite(matrix).all() else matrix

    def cycle(self, is_symmetric: bool) -> None:
        self.x[self.active] = self._inverse @ self.b[self.active]


class SmoothedLevel(Level):
    """A V(1,1) cycle if it must be symmetric; else V(0,1), at half the cost and nearly as good."""

    def _prepare(self, comm: MPI.Comm, blocks: Blocks, inside: Mask) -> None:
        shifts = tuple(place_in_plane(inside.shape, *np.transpose(self.offsets)).tolist())
        LU = Coefficients(inside.shape, len(self.A.planes))
        self._operator = (self.A.flat, LU.flat, self.A.pitch, shifts, self.rows)
        self._pattern = LU.place(*np.transpose(self.offsets)), _fills(self.offsets)
        self._ghosts = np.flatnonzero(self.active & ~np.pad(inside, 1))
        self._vectors = [each.ravel() for each in (self.b, self.x, self.work)]
        self._down = down = Coarsening(comm, blocks, self.active, self.A, self.offsets)
        kept, self._coarse = gathered(down.blocks), None
        self._funnel = Funnel(comm, down.blocks, kept)
        shape = tuple(map(len, kept.extent(comm.rank))) if comm.rank in kept.ranks else ()
        self._funnel.gather(down.active, active := np.zeros(shape, bool))
        self._coarse_b, self._coarse_x, _ = planes = _planes(down.shape)
        if shape:
            A = down.operator
            if shape != down.shape:
                A, planes = Coefficients(shape, len(A.planes)), _planes(shape)
            self._coarse = level_for(kept)(comm, kept, active, neighbourhood(len(shape)), A, planes)
        self._is_funnelled = shape != down.shape

    def set_up(self) -> None:
        self.halo.exchange(self.A.array, self.A.stack_axis)
        self._down.set_up()
        self.work[...] = 0.0
        self.work.flat[self._ghosts] = 1.0
        smoother.factor(*self._operator, *self._pattern, self.work.ravel())
        coarse = self._coarse
        if self._is_funnelled:
            whole = coarse.A.planes[self.owned] if coarse else None
            self._funnel.gather(self._down.operator.planes[self.owned], whole)
        if coarse:
            coarse.set_up()

    def cycle(self, is_symmetric: bool) -> None:
        b, x, work = self._vectors
        if is_symmetric:
            smoother.smooth(*self._operator, self._ghosts, b, x, True, work)
            self.halo.exchange(self.x)
            smoother.residual(*self._operator, b, x, work)
        else:
            x[:] = 0.0
        self.halo.exchange(residual := self.work if is_symmetric else self.b)
        self._down.restrict(residual, self._coarse_b)
        self._solve_coarse(is_symmetric)
        self._down.interpolate(self._coarse_x, self.x)
        smoother.smooth(*self._operator, self._ghosts, b, x, False, work)

    def _solve_coarse(self, is_symmetric: bool) -> None:
        coarse = self._coarse
        if self._is_funnelled:
            self._funnel.gather(
                self._coarse_b[self.owned], coarse.b[self.owned] if coarse else None
            )
        if coarse:
            coarse.cycle(is_symmetric)
            coarse.halo.exchange(coarse.x)
        if self._is_funnelled:
            self._funnel.scatter(coarse.x if coarse else None, self._coarse_x)

    def close(self) -> None:
        super().close()
        self._down.close()
        if self._coarse:
            self._coarse.close()


def _fills(offsets: list[Offset]) -> Table:
    """The entry of a row that each two links in a chain lead to. The diagonal is the last."""
    entries = {each: k for k, each in enumerate([*offsets, (0,) * len(offsets[0])])}
    return np.array([[entries.get(tuple(np.add(a, b)), -1) for b in offsets] for a in offsets])


def _planes(shape: tuple[int, ...]) -> Array:
    return large_zeros((3, *(n + 2 for n in shape)))
