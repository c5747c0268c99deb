"""The ghost exchange, on the DMDA's blocks and on those of the multigrid's coarse levels."""

from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.mesh.blocks import Blocks, Offset, neighbourhood
from petscnet.runtime.parallel import count_messages

_GHOSTS, _CELLS = 0, 1  # how far from the block's edge a border lies


class Halo:
    """A stack of planes takes one message a neighbour. Tags below 3^dimension are its own."""

    def __init__(self, comm: MPI.Comm, blocks: Blocks) -> None:
        self._comm, self._offsets = comm, neighbourhood(len(blocks.cuts))
        self._shape = tuple(map(len, blocks.extent(comm.rank)))
        ranks = (blocks.neighbour(comm.rank, offset) for offset in self._offsets)
        self._neighbours = {tag: rank for tag, rank in enumerate(ranks) if rank is not None}
        self._borders: dict[tuple, list[list[MPI.Datatype]]] = {}
        self._sizes: dict[tuple, int] = {}

    def exchange(self, array: NDArray, stacked_along: int = 0) -> None:
        """Ghosts that no rank owns are left as they are."""
        if not self._neighbours:
            return
        if (kind := (array.shape, array.dtype, stacked_along)) not in self._borders:
            self._borders[kind] = [
                [
                    self._border(array, stacked_along, self._offsets[tag], inset)
                    for inset in (_GHOSTS, _CELLS)
                ]
                for tag in self._neighbours
            ]
            self._sizes[kind] = sum(cells.Get_size() for _, cells in self._borders[kind])
        requests, last = [], len(self._offsets) - 1
        borders = zip(self._neighbours.items(), self._borders[kind], strict=True)
        for (tag, rank), (ghosts, cells) in borders:
            requests.append(self._comm.Irecv([array, 1, ghosts], rank, last - tag))
            requests.append(self._comm.Isend([array, 1, cells], rank, tag))
        MPI.Request.Waitall(requests)
        count_messages(len(self._neighbours), self._sizes[kind])

    def _border(self, array: NDArray, along: int, offset: Offset, inset: int) -> MPI.Datatype:
        sides = list(zip(offset, self._shape, strict=True))
        sizes = [1 if side else n for side, n in sides]
        starts = [{-1: inset, 0: 1, 1: n + 1 - inset}[side] for side, n in sides]
        for axis in range(along, along + array.ndim - len(offset)):
            sizes.insert(axis, array.shape[axis])
            starts.insert(axis, 0)
        shape, sizes, starts = (
            [*array.shape, array.itemsize],
            [*sizes, array.itemsize],
            [*starts, 0],
        )
        return MPI.BYTE.Create_subarray(shape, sizes, starts).Commit()

    def close(self) -> None:
        while self._borders:
            for ghosts, cells in self._borders.popitem()[1]:
                ghosts.Free()
                cells.Free()
