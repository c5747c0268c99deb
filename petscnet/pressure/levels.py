"""The levels of the geometric multigrid cycle.

Interpolation follows the operator, as in Dendy's black-box multigrid, so a vein thinner than a
coarse cell still conducts on the coarse grid. Coarse operators are PᵀAP, and have nine points.
"""

import itertools
from abc import ABC, abstractmethod

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.grid import OWNED, Array
from petscnet.kernels import smoother, transfers
from petscnet.kernels.stencil import OFFSETS
from petscnet.memory import Scratch, large_zeros
from petscnet.pressure.blocks import Blocks, Funnel, Halo

_DENSE_CELLS = 40


class Level(ABC):
    """Solves A x = b approximately, for the operator in `links`. Leaves x's ghosts undefined."""

    def __init__(self, comm: MPI.Comm, blocks: Blocks, scratch: Scratch) -> None:
        self.rows, self.columns = blocks.extent(comm.rank)
        self.shape = ny, nx = len(self.rows), len(self.columns)
        self.links = large_zeros((ny + 2, 9, nx + 2), np.float32)
        self.x = scratch.take(ny + 2, nx + 2)
        self.x_halo = Halo(comm, blocks, self.x)

    def link(self, k: int) -> NDArray[np.float32]:
        """A view of each cell's link to its neighbour k."""
        return self.links[1:-1, k, 1:-1]

    @abstractmethod
    def set_up(self) -> None:
        """Prepare for the operator that is now in `links`."""

    @abstractmethod
    def cycle(self, b: Array) -> None:
        """Set `x`, starting from zero."""

    def close(self) -> None:
        self.x_halo.close()


def create_level(comm: MPI.Comm, blocks: Blocks, scratch: Scratch) -> Level:
    is_small = blocks.ranks.size == 1 and blocks.shape[0] * blocks.shape[1] <= _DENSE_CELLS
    return (DenseLevel if is_small else SmoothedLevel)(comm, blocks, scratch)


class DenseLevel(Level):
    """The coarsest level, inverted outright."""

    def set_up(self) -> None:
        ny, nx = self.shape
        numbers = np.arange(ny * nx).reshape(ny, nx)
        padded = np.pad(numbers, 1, mode="edge")  # links that leave the grid are 0
        matrix = np.zeros((numbers.size, numbers.size))
        for k, (dj, di) in enumerate(OFFSETS):
            matrix[numbers, padded[1 + dj : 1 + dj + ny, 1 + di : 1 + di + nx]] += self.link(k)
        matrix -= np.diag(matrix.sum(axis=1))
        # Adding a constant matrix removes the null space, and changes nothing for balanced sources.
        matrix += matrix.diagonal().mean() / numbers.size
        self._inverse = np.linalg.pinv(matrix) if np.isfinite(matrix).all() else matrix

    def cycle(self, b: Array) -> None:
        self.x[...] = 0.0
        self.x[OWNED] = (self._inverse @ b.ravel()).reshape(b.shape)


class SmoothedLevel(Level):
    """A symmetric V(1,1) cycle with an incomplete factorisation as the smoother."""

    def __init__(self, comm: MPI.Comm, blocks: Blocks, scratch: Scratch) -> None:
        super().__init__(comm, blocks, scratch)
        self._parity = (self.rows.start % 2, self.columns.start % 2)
        self._work = scratch.take(*self.x.shape)
        self._work_halo = Halo(comm, blocks, self._work)

        spread = blocks.coarsened()
        gathered = spread.gathered()
        self._coarse_extent = rows, columns = spread.extent(comm.rank)
        self._weights = np.zeros((5, len(rows) + 2, len(columns) + 2), np.float32)
        self._funnel = Funnel(comm, spread, gathered)
        is_keeper = comm.rank in gathered.ranks
        self._coarse = coarse = create_level(comm, gathered, scratch) if is_keeper else None
        self._coarse_b = scratch.take(len(rows), len(columns))
        if coarse and coarse.shape == self._coarse_b.shape:  # nothing to gather
            self._coarse_x, self._gathered_b = coarse.x, self._coarse_b
        else:
            self._coarse_x = np.pad(self._coarse_b, 1)
            self._gathered_b = np.zeros(coarse.shape if coarse else 0)

    def cycle(self, b: Array) -> None:
        smoother.smooth(self.links, b, self.x, True, self._work)
        self.x_halo.exchange()
        self._restrict_residual(b)
        self._solve_coarse()
        transfers.interpolate(self._weights, self._coarse_x, *self._parity, self.x)
        smoother.smooth(self.links, b, self.x, False, self._work)

    def _restrict_residual(self, b: Array) -> None:
        smoother.residual(self.links, self.x, b, self._work)
        self._work_halo.exchange()
        transfers.restrict(self._weights, self._work, *self._parity, self._coarse_b)
        if self._coarse is None:
            self._funnel.send(self._coarse_b)
        else:
            self._funnel.gather(self._coarse_b, self._gathered_b)

    def _solve_coarse(self) -> None:
        if self._coarse is None:
            self._funnel.receive(self._coarse_x)
            return
        self._coarse.cycle(self._gathered_b)
        self._coarse.x_halo.exchange()
        self._funnel.scatter(self._coarse.x, self._coarse_x)

    def set_up(self) -> None:
        self.links[:, smoother.PIVOT] = 0.0
        self._weigh()
        self._probe_coarse_operator()
        smoother.factor(self.links)
        if self._coarse:
            self._coarse.set_up()

    def _weigh(self) -> None:
        """The interpolation weights, worked out on the fine grid and kept by coarse point."""
        self._work[...] = 0.0
        transfers.weigh_edges(self.links, *self._parity, self._work)
        self._work_halo.exchange()
        self._keep_weights(transfers.FROM_WEST, 0, 1)
        self._keep_weights(transfers.FROM_SOUTH, 1, 0)
        for corner in (transfers.FROM_SE, transfers.FROM_NW, transfers.FROM_NE):
            transfers.weigh_centres(self.links, *self._parity, corner, self._work)
            self._work_halo.exchange()
            self._keep_weights(corner, 1, 1)

    def _keep_weights(self, which: int, north: int, east: int) -> None:
        """Those of the fine cells that lie `north` and `east` of a coarse point."""
        y, x = self._parity[0] + north - 1, self._parity[1] + east - 1
        fine = self._work[y % 2 :: 2, x % 2 :: 2]
        self._weights[which, int(y < 0) :, int(x < 0) :][: fine.shape[0], : fine.shape[1]] = fine

    def _probe_coarse_operator(self) -> None:
        """PᵀAP from its action on nine combs, each with one tooth in every 3×3 neighbourhood."""
        rows, columns = self._coarse_extent
        nothing = np.zeros((1, self.shape[1]))
        for y, x in itertools.product(range(3), repeat=2):
            first_y, first_x = (y - rows.start) % 3, (x - columns.start) % 3
            self._coarse_x[...] = 0.0
            self._coarse_x[(first_y + 1) % 3 :: 3, (first_x + 1) % 3 :: 3] = -1.0
            self.x[...] = 0.0
            transfers.interpolate(self._weights, self._coarse_x, *self._parity, self.x)
            self._restrict_residual(nothing)
            if coarse := self._coarse:
                first_y, first_x = y - coarse.rows.start, x - coarse.columns.start
                for k, (dj, di) in enumerate(OFFSETS):
                    cells = slice((first_y - dj) % 3, None, 3), slice((first_x - di) % 3, None, 3)
                    coarse.link(k)[cells] = self._gathered_b[cells]

    def close(self) -> None:
        super().close()
        self._work_halo.close()
        if self._coarse:
            self._coarse.close()
