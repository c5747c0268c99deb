"""The cell-centred grid: a DMDA, and this rank's block of it."""

import math

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike, NDArray

from petscnet.mesh.blocks import Blocks
from petscnet.mesh.halo import Halo
from petscnet.mesh.processes import choose_processes
from petscnet.runtime.memory import Array, large_zeros
from petscnet.runtime.petsc import PETSc, event, free_scatters


class Grid:
    """`cells`, `size`, `spacing`, `centres` and `processes` go by coordinate, x first. Arrays, and
    so `shape` and `block`, are indexed [y, x].

    A plane has one ghost cell on each side, which `plane[grid.owned]` drops. Beyond the rectangle
    the ghosts are 0. `inside` marks the cells of the domain.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        cells: tuple[int, ...],
        size: tuple[float, ...],
        processes: tuple[int, ...] | None = None,
    ) -> None:
        self.comm, self.cells, self.size = comm, cells, size
        self.dimension, self.shape = len(cells), cells[::-1]
        self.spacing = tuple(side / count for side, count in zip(size, cells, strict=True))
        self.cell_volume = math.prod(self.spacing)
        self.processes = processes or choose_processes(cells, comm.size, {})
        self.da = PETSc.DMDA().create(
            dof=1,
            sizes=cells,
            proc_sizes=self.processes,
            boundary_type=("ghosted",) * self.dimension,
            stencil_type="box",
            stencil_width=1,
            comm=comm,
        )
        free_scatters(self.da)  # they list every cell, and move one plane at a time
        cuts = tuple(np.cumsum([0, *widths]) for widths in self.da.getOwnershipRanges()[::-1])
        self.blocks = Blocks(np.arange(comm.size).reshape(self.processes[::-1]), cuts)
        self._halo = Halo(comm, self.blocks)

        self.block = tuple(slice(*ends) for ends in self.da.getRanges()[::-1])
        self.block_shape = tuple(part.stop - part.start for part in self.block)
        self.owned = (..., *[slice(1, -1)] * self.dimension)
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

    def exchange(self, field: Array) -> None:
        """Fill the ghosts of a plane, or of a stack of planes, from the neighbouring ranks."""
        with event("GhostExchange"):
            for axis in range(self.dimension):
                later = [slice(None)] * axis
                field[..., 0, *later] = field[..., -1, *later] = 0.0
            self._halo.exchange(field)

    def close(self) -> None:
        self._halo.close()
        self.da.destroy()
