"""The ghost exchange, on the DMDA's blocks and on those of the multigrid's coarse levels."""

from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.mesh.blocks import Blocks, Offset, neighbourhood
from petscnet.runtime.parallel import count_messages

_GHOSTS, _CELLS = 0, 1  # how far from the block's edge a border lies


class Halo:
    """A stack of planes takes one message a neighbour. Tags below 3^dimension are its own.

    One that is `for_even_cells` fills only the ghosts around the cells with even indices, which
    are the multigrid's coarse points. Each cut is then crossed in one direction alone.
    """

    def __init__(self, comm: MPI.Comm, blocks: Blocks, for_even_cells: bool = False) -> None:
        self._comm, self._offsets = comm, neighbourhood(len(blocks.cuts))
        extent = blocks.extent(comm.rank)
        self._shape = tuple(map(len, extent))
        self._routes: list[tuple[int, int, int]] = []  # the side, its rank, and what goes there
        for side, offset in enumerate(self._offsets):
            if (rank := blocks.neighbour(comm.rank, offset)) is not None:
                edges = (part[0 if by < 0 else -1] for part, by in zip(extent, offset, strict=True))
                parities = {edge % 2 for edge, by in zip(edges, offset, strict=True) if by}
                self._routes += [
                    (side, rank, inset)
                    for inset, parity in ((_GHOSTS, 0), (_CELLS, 1))
                    if parities == {parity} or not for_even_cells
                ]
        self._borders: dict[tuple, list[MPI.Datatype]] = {}
        self._sizes: dict[tuple, int] = {}

    def exchange(self, array: NDArray, stacked_along: int = 0) -> None:
        """Ghosts that no rank owns are left as they are."""
        if not self._routes:
            return
        if (kind := (array.shape, array.dtype, stacked_along)) not in self._borders:
            self._borders[kind] = [
                self._border(array, stacked_along, self._offsets[side], inset)
                for side, _, inset in self._routes
            ]
            self._sizes[kind] = sum(border.Get_size() for border in self._borders[kind])
        comm, last = self._comm, len(self._offsets) - 1
        requests = [
            comm.Irecv([array, 1, border], rank, last - side)
            if inset == _GHOSTS
            else comm.Isend([array, 1, border], rank, side)
            for (side, rank, inset), border in zip(self._routes, self._borders[kind], strict=True)
        ]
        MPI.Request.Waitall(requests)
        count_messages(len(requests) / 2, self._sizes[kind] / 2)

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
            for border in self._borders.popitem()[1]:
                border.Free()
