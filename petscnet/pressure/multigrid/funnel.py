"""Agglomeration: coarse levels move to fewer ranks, once their blocks are too narrow."""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.mesh.blocks import Blocks
from petscnet.runtime.parallel import count_messages

# Cells, by dimension. Smoothing a narrower block takes less time than exchanging its ghosts.
_NARROWEST = {2: 48, 3: 12}
_TAG = 27  # beyond the halo's


def coarsened(blocks: Blocks) -> Blocks:
    """The cells with even indices."""
    return Blocks(blocks.ranks, tuple((cuts + 1) // 2 for cuts in blocks.cuts))


def gathered(blocks: Blocks) -> Blocks:
    """Neighbouring blocks joined in pairs until none is narrow. A pair's first keeps it."""
    ranks, cuts = blocks.ranks, list(blocks.cuts)
    for axis in range(ranks.ndim):
        while ranks.shape[axis] > 1 and np.diff(cuts[axis]).min() < _NARROWEST[ranks.ndim]:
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
        self._members: dict[int, Any] = {}
        if self._keeper == comm.rank:
            within = map(np.isin, (cuts[:-1] for cuts in spread.cuts), kept.extent(comm.rank))
            for rank in map(int, spread.ranks[np.ix_(*within)].flat):
                parts = zip(spread.extent(rank), corner, strict=True)
                self._members[rank] = tuple(slice(p.start - at, p.stop - at) for p, at in parts)

    def gather(self, part: NDArray, whole: NDArray | None) -> None:
        """Planes without ghosts. Only a keeper has a `whole`."""
        if whole is None or not self._members:
            self._send(part, self._keeper)
            return
        for rank, place in self._members.items():
            piece = part
            if rank != self._keeper:
                piece = np.empty(whole[..., *place].shape, part.dtype)
                self._comm.Recv(piece.view(np.uint8), rank, _TAG)
            whole[..., *place] = piece

    def scatter(self, whole: NDArray | None, part: NDArray) -> None:
        """Planes with ghosts, which go along."""
        if whole is None:
            self._comm.Recv(part.view(np.uint8), self._keeper, _TAG)
            return
        for rank, place in reversed(self._members.items()):
            piece = whole[*(slice(each.start, each.stop + 2) for each in place)]
            if rank == self._keeper:
                part[...] = piece
            else:
                self._send(piece, rank)

    def _send(self, planes: NDArray, rank: int) -> None:
        self._comm.Send(np.ascontiguousarray(planes).view(np.uint8), rank, _TAG)
        count_messages(1, planes.nbytes)
