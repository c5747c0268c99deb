"""The levels of the geometric multigrid cycle.

Interpolation follows the operator, as in Dendy's black-box multigrid, so a vein thinner than a
coarse cell still conducts on the coarse grid. Coarse operators are PᵀAP, and link each cell to all
that touch it.
"""

import itertools
import math
from abc import ABC, abstractmethod

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.mesh.blocks import Blocks, neighbourhood, shifted
from petscnet.mesh.halo import Halo
from petscnet.pressure.multigrid import smoother_2d, transfers_2d
from petscnet.pressure.multigrid.funnel import Funnel, coarsened, gathered
from petscnet.runtime.memory import Array, Scratch, large_zeros

KERNELS = {2: (smoother_2d, transfers_2d)}
_DENSE_CELLS = 40


class Level(ABC):
    """Solves A x = b approximately, for the A of `links` and `row_sums`. x's ghosts are undefined.

    The rows of a singular A all sum to zero, and one row of `row_sums` then stands for all.
    """

    def __init__(self, comm: MPI.Comm, blocks: Blocks, scratch: Scratch, is_singular: bool) -> None:
        self.extent, self.is_singular = blocks.extent(comm.rank), is_singular
        self.shape = tuple(map(len, self.extent))
        self.offsets = neighbourhood(len(self.shape))
        self.owned = (slice(1, -1),) * len(self.shape)
        *rows, length = (n + 2 for n in self.shape)
        self.links = large_zeros((*rows, len(self.offsets) + 1, length), np.float32)
        self.row_sums = np.zeros((*(1 if is_singular else n for n in rows), length), np.float32)
        self.x = scratch.take(*rows, length)
        self.halo = Halo(comm, blocks)

    def link(self, k: int) -> NDArray[np.float32]:
        """A view of each cell's link to its neighbour k."""
        return self.links[..., k, :][self.owned]

    @abstractmethod
    def set_up(self) -> None:
        """Prepare for the operator that is now in `links` and `row_sums`."""

    @abstractmethod
    def cycle(self, b: Array) -> None:
        """Set `x`, starting from zero."""

    def close(self) -> None:
        self.halo.close()


def create_level(comm: MPI.Comm, blocks: Blocks, scratch: Scratch, is_singular: bool) -> Level:
    is_small = blocks.ranks.size == 1 and math.prod(blocks.shape) <= _DENSE_CELLS
    return (DenseLevel if is_small else SmoothedLevel)(comm, blocks, scratch, is_singular)


class DenseLevel(Level):
    """The coarsest level, inverted outright."""

    def set_up(self) -> None:
        numbers = np.arange(math.prod(self.shape)).reshape(self.shape)
        padded = np.pad(numbers, 1, mode="edge")  # links that leave the grid are 0
        matrix = np.zeros((numbers.size, numbers.size))
        for k, offset in enumerate(self.offsets):
            matrix[numbers, shifted(padded, offset)] += self.link(k)
        matrix -= np.diag(matrix.sum(axis=1))
        if self.is_singular:  # a constant matrix removes the null space, and no balanced b sees it
            matrix += matrix.diagonal().mean() / numbers.size
        else:
            matrix += np.diag(self.row_sums[self.owned].ravel())
        self._inverse = np.linalg.pinv(matrix) if np.isfinite(matrix).all() else matrix

    def cycle(self, b: Array) -> None:
        self.x[...] = 0.0
        self.x[self.owned] = (self._inverse @ b.ravel()).reshape(b.shape)


class SmoothedLevel(Level):
    """A symmetric V(1,1) cycle with an incomplete factorisation as the smoother."""

    def __init__(self, comm: MPI.Comm, blocks: Blocks, scratch: Scratch, is_singular: bool) -> None:
        super().__init__(comm, blocks, scratch, is_singular)
        self._smoother, self._transfers = KERNELS[len(self.shape)]
        self._operator = (self.links, self.row_sums)
        self._parity = tuple(part.start % 2 for part in self.extent)
        self._work = scratch.take(*self.x.shape)

        spread = coarsened(blocks)
        kept = gathered(spread)
        self._coarse_extent = spread.extent(comm.rank)
        shape = tuple(map(len, self._coarse_extent))
        self._weights = np.zeros((self._transfers.WEIGHTS, *(n + 2 for n in shape)), np.float32)
        self._funnel = Funnel(comm, spread, kept)
        self._coarse = coarse = (
            create_level(comm, kept, scratch, is_singular) if comm.rank in kept.ranks else None
        )
        self._coarse_b = scratch.take(*shape)
        if coarse and coarse.shape == shape:  # nothing to gather
            self._coarse_x, self._gathered_b = coarse.x, self._coarse_b
        else:
            self._coarse_x = np.pad(self._coarse_b, 1)
            self._gathered_b = np.zeros(coarse.shape if coarse else 0)

    def cycle(self, b: Array) -> None:
        self._smoother.smooth(*self._operator, b, self.x, True, self._work)
        self.halo.exchange(self.x)
        self._restrict_residual(b)
        self._solve_coarse()
        self._transfers.interpolate(self._weights, self._coarse_x, *self._parity, self.x)
        self._smoother.smooth(*self._operator, b, self.x, False, self._work)

    def _restrict_residual(self, b: Array) -> None:
        self._smoother.residual(*self._operator, self.x, b, self._work)
        self.halo.exchange(self._work)
        self._transfers.restrict(self._weights, self._work, *self._parity, self._coarse_b)
        if self._coarse is None:
            self._funnel.send(self._coarse_b)
        else:
            self._funnel.gather(self._coarse_b, self._gathered_b)

    def _solve_coarse(self) -> None:
        if self._coarse is None:
            self._funnel.receive(self._coarse_x)
            return
        self._coarse.cycle(self._gathered_b)
        self._coarse.halo.exchange(self._coarse.x)
        self._funnel.scatter(self._coarse.x, self._coarse_x)

    def set_up(self) -> None:
        self.links[..., self._smoother.PIVOT, :] = 0.0
        self._transfers.weigh(
            self.links, self._parity, self.halo.exchange, self._work, self._weights
        )
        self._probe_coarse_operator()
        self._smoother.factor(*self._operator)
        if self._coarse:
            self._coarse.set_up()

    def _probe_coarse_operator(self) -> None:
        """PᵀAP from its action on combs, each with one tooth in every neighbourhood."""
        coarse = self._coarse
        for tooth in itertools.product(range(3), repeat=len(self.shape)):
            self._apply_coarse_operator(_comb(np.add(tooth, 1), self._coarse_extent))
            for k, offset in enumerate(self.offsets):
                if coarse:
                    cells = _comb(np.subtract(tooth, offset), coarse.extent)
                    coarse.link(k)[cells] = self._gathered_b[cells]
        if not self.is_singular:  # on a constant, since the sum of the links would lose them
            self._apply_coarse_operator(())
            if coarse:
                coarse.row_sums[coarse.owned] = self._gathered_b

    def _apply_coarse_operator(self, ones: tuple[slice, ...]) -> None:
        self._coarse_x[...] = 0.0
        self._coarse_x[ones] = -1.0  # the residual is b − Ax
        self.x[...] = 0.0
        self._transfers.interpolate(self._weights, self._coarse_x, *self._parity, self.x)
        self._restrict_residual(np.zeros(self.shape[-1]).reshape(*[1] * (len(self.shape) - 1), -1))

    def close(self) -> None:
        super().close()
        if self._coarse:
            self._coarse.close()


def _comb(tooth: NDArray[np.int64], extent: tuple[range, ...]) -> tuple[slice, ...]:
    """A block's cells whose global indices equal the tooth's, modulo 3."""
    return tuple(slice((at - p.start) % 3, None, 3) for at, p in zip(tooth, extent, strict=True))
