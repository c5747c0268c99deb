"""The cell-centred grid: a DMDA, of which each rank has a block."""

import numpy as np
from mpi4py import MPI

from petscnet.mesh.block import Block
from petscnet.mesh.blocks import Blocks
from petscnet.mesh.halo import Halo
from petscnet.mesh.processes import choose_processes
from petscnet.runtime.memory import Array
from petscnet.runtime.petsc import PETSc, event, free_scatters


class Grid(Block):
    """`processes` goes by coordinate, x first."""

    def __init__(
        self,
        comm: MPI.Comm,
        cells: tuple[int, ...],
        size: tuple[float, ...],
        processes: tuple[int, ...] | None = None,
    ) -> None:
        self.processes = processes or choose_processes(cells, comm.size, {})
        self.da = PETSc.DMDA().create(
            dof=1,
            sizes=cells,
            proc_sizes=self.processes,
            boundary_type=("ghosted",) * len(cells),
            stencil_type="box",
            stencil_width=1,
            comm=comm,
        )
        free_scatters(self.da)  # they list every cell, and move one plane at a time
        cuts = tuple(np.cumsum([0, *widths]) for widths in self.da.getOwnershipRanges()[::-1])
        self.blocks = Blocks(np.arange(comm.size).reshape(self.processes[::-1]), cuts)
        self._halo = Halo(comm, self.blocks)
        block = tuple(slice(*ends) for ends in self.da.getRanges()[::-1])
        super().__init__(cells, size, comm, block)

    def exchange(self, field: Array) -> None:
        with event("GhostExchange"):
            super().exchange(field)
            self._halo.exchange(field)

    def close(self) -> None:
        self._halo.close()
        self.da.destroy()
