"""How one multigrid level is split among ranks, and the messages between its blocks."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.grid import Array
from petscnet.kernels.stencil import OFFSETS

_NARROWEST = 24  # cells; a narrower block costs more in messages than in arithmetic


@dataclass(frozen=True)
class Blocks:
    """`ranks[J, I]` owns rows cuts[0][J] to cuts[0][J+1] and columns cuts[1][I] to cuts[1][I+1]."""

    ranks: NDArray[np.int64]
    cuts: tuple[NDArray[np.int64], ...]

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.cuts[0][-1]), int(self.cuts[1][-1])

    def position(self, rank: int) -> tuple[int, int]:
        ((row, column),) = np.argwhere(self.ranks == rank)
        return int(row), int(column)

    def extent(self, rank: int) -> tuple[range, range]:
        """The global rows and columns of a rank's block."""
        row, column = self.position(rank)
        return range(*self.cuts[0][row : row + 2]), range(*self.cuts[1][column : column + 2])

    def coarsened(self) -> "Blocks":
        """The cells with even indices."""
        return Blocks(self.ranks, tuple((cuts + 1) // 2 for cuts in self.cuts))

    def gathered(self) -> "Blocks":
        """Neighbouring blocks joined in pairs until none is narrow. A pair's first keeps it."""
        ranks, cuts = self.ranks, list(self.cuts)
        for axis in (0, 1):
            while ranks.shape[axis] > 1 and np.diff(cuts[axis]).min() < _NARROWEST:
                firsts = np.arange(0, ranks.shape[axis] - 1, 2)  # an odd block joins the last pair
                ranks = ranks.take(firsts, axis)
                cuts[axis] = np.append(cuts[axis][firsts], cuts[axis][-1])
        return Blocks(ranks, tuple(cuts))

    def owner(self, row: int, column: int) -> int:
        at = [np.searchsorted(self.cuts[a], n, "right") - 1 for a, n in enumerate((row, column))]
        return int(self.ranks[at[0], at[1]])


class Halo:
    """The ghost exchange of one array, with persistent requests. Coarse levels are no DMDAs."""

    def __init__(self, comm: MPI.Comm, blocks: Blocks, array: Array) -> None:
        self._array = array
        self._types: list[MPI.Datatype] = []
        self._requests = []
        row, column = blocks.position(comm.rank)
        for tag, (dj, di) in enumerate(OFFSETS):
            if 0 <= row + dj < blocks.ranks.shape[0] and 0 <= column + di < blocks.ranks.shape[1]:
                other = int(blocks.ranks[row + dj, column + di])
                self._requests.append(comm.Recv_init(self._border(dj, di, 0), other, 7 - tag))
                self._requests.append(comm.Send_init(self._border(dj, di, 1), other, tag))

    def _border(self, dj: int, di: int, inset: int) -> list[object]:
        shape = self._array.shape
        sides = list(zip((dj, di), shape, strict=True))
        sizes = [1 if side else n - 2 for side, n in sides]
        starts = [{-1: inset, 0: 1, 1: n - 1 - inset}[side] for side, n in sides]
        self._types.append(MPI.DOUBLE.Create_subarray(shape, sizes, starts).Commit())
        return [self._array, 1, self._types[-1]]

    def exchange(self) -> None:
        if self._requests:
            MPI.Prequest.Startall(self._requests)
            MPI.Request.Waitall(self._requests)

    def close(self) -> None:
        for handle in (*self._requests, *self._types):
            handle.Free()


class Funnel:
    """Moves a coarse level between its blocks as coarsening left them and as they were gathered."""

    _TAG = len(OFFSETS)

    def __init__(self, comm: MPI.Comm, spread: Blocks, gathered: Blocks) -> None:
        self._comm = comm
        rows, columns = spread.extent(comm.rank)
        self._keeper = gathered.owner(rows.start, columns.start)
        self._members: list[tuple[int, slice, slice]] = []
        if self._keeper == comm.rank:
            all_rows, all_columns = gathered.extent(comm.rank)
            members = np.ix_(
                np.isin(spread.cuts[0][:-1], all_rows), np.isin(spread.cuts[1][:-1], all_columns)
            )
            for rank in map(int, spread.ranks[members].flat):
                ys, xs = spread.extent(rank)
                y = slice(ys.start - rows.start, ys.stop - rows.start)
                x = slice(xs.start - columns.start, xs.stop - columns.start)
                self._members.append((rank, y, x))

    def send(self, part: Array) -> None:
        """What a rank that gives its block up does while the keeper gathers."""
        self._comm.Send(part, self._keeper, self._TAG)

    def receive(self, part: Array) -> None:
        self._comm.Recv(part, self._keeper, self._TAG)

    def gather(self, part: Array, whole: Array) -> None:
        """Arrays without ghosts."""
        for rank, y, x in self._members:
            if rank == self._keeper:
                whole[y, x] = part
            else:
                received = np.empty(whole[y, x].shape)
                self._comm.Recv(received, rank, self._TAG)
                whole[y, x] = received

    def scatter(self, whole: Array, part: Array) -> None:
        """Arrays with ghosts, which go along."""
        for rank, y, x in reversed(self._members):
            piece = whole[y.start : y.stop + 2, x.start : x.stop + 2]
            if rank == self._keeper:
                part[...] = piece
            else:
                self._comm.Send(np.ascontiguousarray(piece), rank, self._TAG)
