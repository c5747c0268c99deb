"""The ghost exchange, on the DMDA's blocks and on those of the multigrid's coarse levels."""

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.mesh.blocks import Blocks, Offset, neighbourhood

_GHOSTS, _CELLS = 0, 1  # how far from the array's edge a border lies


class Halo:
    """A stack of planes takes one message a neighbour. Tags below 3^dimension are its own."""

    def __init__(self, comm: MPI.Comm, blocks: Blocks) -> None:
        self._comm, self._offsets = comm, neighbourhood(len(blocks.cuts))
        ranks = (blocks.neighbour(comm.rank, offset) for offset in self._offsets)
        self._neighbours = {tag: rank for tag, rank in enumerate(ranks) if rank is not None}
        self._borders: dict[tuple[int, ...], list[tuple[MPI.Datatype, ...]]] = {}

    def exchange(self, array: NDArray[np.float64]) -> None:
        """Ghosts that no rank owns are left as they are."""
        if array.shape not in self._borders:
            self._borders[array.shape] = [
                tuple(_border(array.shape, self._offsets[tag], part) for part in (_GHOSTS, _CELLS))
                for tag in self._neighbours
            ]
        requests, last = [], len(self._offsets) - 1
        borders = zip(self._neighbours.items(), self._borders[array.shape], strict=True)
        for (tag, rank), (ghosts, cells) in borders:
            requests.append(self._comm.Irecv([array, 1, ghosts], rank, last - tag))
            requests.append(self._comm.Isend([array, 1, cells], rank, tag))
        MPI.Request.Waitall(requests)

    def close(self) -> None:
        while self._borders:
            for ghosts, cells in self._borders.popitem()[1]:
                ghosts.Free()
                cells.Free()


def _border(shape: tuple[int, ...], offset: Offset, inset: int) -> MPI.Datatype:
    stack = shape[: -len(offset)]
    sides = list(zip(offset, shape[len(stack) :], strict=True))
    sizes = [*stack, *(1 if side else n - 2 for side, n in sides)]
    starts = [0] * len(stack) + [{-1: inset, 0: 1, 1: n - 1 - inset}[side] for side, n in sides]
    return MPI.DOUBLE.Create_subarray(shape, sizes, starts).Commit()
