"""One rank's block of the cell-centred grid: its cells, their places, and which are inside."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from petscnet.runtime.memory import Array, large_zeros
from petscnet.runtime.mpi import MPI


class Block:
    """By itself it is the whole grid, and needs no PETSc. `Grid` shares one among ranks.

    `cells`, `size`, `spacing` and `centres` go by coordinate, x first. Arrays, and so `shape` and
    `block`, are indexed [y, x] or [z, y, x]. A plane is the array of one scalar field, in 3D too.
    It has one ghost cell on each side, which `plane[grid.owned]` drops.
    Beyond the grid the ghosts are 0. `inside` marks the domain's cells.
    """

    def __init__(
        self,
        cells: tuple[int, ...],
        size: tuple[float, ...],
        comm: MPI.Comm = MPI.COMM_SELF,
        block: tuple[slice, ...] | None = None,
    ) -> None:
        self.comm, self.cells, self.size = comm, cells, size
        self.dimension, self.shape = len(cells), cells[::-1]
        self.name = "rectangle" if self.dimension == 2 else "box"
        self.spacing = tuple(side / count for side, count in zip(size, cells, strict=True))
        self.cell_volume = math.prod(self.spacing)
        self.block = block or tuple(slice(0, count) for count in self.shape)
        self.block_shape = tuple(part.stop - part.start for part in self.block)
        self.owned: Any = (..., *[slice(1, -1)] * self.dimension)
        indices = np.ogrid[self.block][::-1]
        self.centres = tuple((i + 0.5) * h for i, h in zip(indices, self.spacing, strict=True))
        self.inside = self.zeros(dtype=np.uint8)
        self.restrict_to(np.ones(self.block_shape, dtype=bool))

    def zeros(self, *planes: int, dtype: DTypeLike = np.float64) -> NDArray:
        return large_zeros((*planes, *(n + 2 for n in self.block_shape)), dtype)

    def with_ghosts(self, owned: NDArray) -> Array:
        field = self.zeros(*owned.shape[: -self.dimension])
        field[self.owned] = owned
        self.exchange(field)
        return field

    def restrict_to(self, inside: NDArray[np.bool_]) -> None:
        self.inside[...] = self.with_ghosts(inside)
        self.inside_count: int = self.comm.allreduce(int(inside.sum()))
        self.is_masked = self.inside_count < math.prod(self.cells)

    @property
    def in_domain(self) -> NDArray[np.bool_]:
        """`inside`, without ghosts."""
        return self.inside[self.owned].view(bool)

    def sparse_cells(self, most: int) -> tuple[slice, ...]:
        """The block's part of an even lattice with at most `most` cells along a side."""
        strides = (-(-count // most) for count in self.shape)
        pairs = zip(self.block, strides, strict=True)
        return tuple(
            slice((stride // 2 - part.start) % stride, None, stride) for part, stride in pairs
        )

    def centres_of(self, window: tuple[slice, ...]) -> list[Array]:
        """The coordinates of some of the grid's cells, x first."""
        lines = (np.arange(part.start, part.stop, part.step) + 0.5 for part in window[::-1])
        return [line * h for line, h in zip(lines, self.spacing, strict=True)]

    def balance(self) -> Callable[[NDArray], NDArray]:
        """With one block there is nothing to share out; see `Grid`."""
        return lambda planes: planes

    def exchange(self, field: Array) -> None:
        """Fill the ghosts of a plane, or of a stack of planes."""
        for axis in range(self.dimension):
            np.moveaxis(field, -1 - axis, 0)[:: field.shape[-1 - axis] - 1] = 0
