"""Coarse levels retreat to fewer ranks, as their blocks grow too narrow to pay for messages."""

import numpy as np
from mpi4py import MPI

from petscnet.mesh.blocks import Blocks
from petscnet.runtime.memory import Array

_NARROWEST = 24  # cells
_TAG = 27  # beyond the halo's


def coarsened(blocks: Blocks) -> Blocks:
    """The cells with even indices."""
    return Blocks(blocks.ranks, tuple((cuts + 1) // 2 for cuts in blocks.cuts))


def gathered(blocks: Blocks) -> Blocks:
    """Neighbouring blocks joined in pairs until none is narrow. A pair's first keeps it."""
    ranks, cuts = blocks.ranks, list(blocks.cuts)
    for axis in range(ranks.ndim):
        while ranks.shape[axis] > 1 and np.diff(cuts[axis]).min() < _NARROWEST:
            firsts = np.arange(0, ranks.shape[axis] - 1, 2)  # an odd block joins the last pair
            ranks = ranks.take(firsts, axis)
            cuts[axis] = np.append(cuts[axis][firsts], cuts[axis][-1])
    return Blocks(ranks, tuple(cuts))


class Funnel:
    """Moves a coarse level between its blocks as coarsening left them and as they were gathered."""

    def __init__(self, comm: MPI.Comm, spread: Blocks, kept: Blocks) -> None:
        self._comm = comm
        corner = [part.start for part in spread.extent(comm.rank)]
        self._keeper = kept.owner(*corner)
        self._members: dict[int, tuple[slice, ...]] = {}
        if self._keeper == comm.rank:
            within = map(np.isin, (cuts[:-1] for cuts in spread.cuts), kept.extent(comm.rank))
            for rank in map(int, spread.ranks[np.ix_(*within)].flat):
                parts = zip(spread.extent(rank), corner, strict=True)
                self._members[rank] = tuple(slice(p.start - at, p.stop - at) for p, at in parts)

    def send(self, part: Array) -> None:
        """What a rank that gives its block up does while the keeper gathers."""
        self._comm.Send(part, self._keeper, _TAG)

    def receive(self, part: Array) -> None:
        self._comm.Recv(part, self._keeper, _TAG)

    def gather(self, part: Array, whole: Array) -> None:
        """Arrays without ghosts."""
        for rank, place in self._members.items():
            if rank == self._keeper:
                whole[place] = part
            else:
                received = np.empty(whole[place].shape)
                self._comm.Recv(received, rank, _TAG)
                whole[place] = received

    def scatter(self, whole: Array, part: Array) -> None:
        """Arrays with ghosts, which go along."""
        for rank, place in reversed(self._members.items()):
            piece = whole[*(slice(each.start, each.stop + 2) for each in place)]
            if rank == self._keeper:
                part[...] = piece
            else:
                self._comm.Send(np.ascontiguousarray(piece), rank, _TAG)
