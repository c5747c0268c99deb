"""The cell-centred grid: a DMDA, of which each rank has a block."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.mesh.balance import Occupancy, processes_of
from petscnet.mesh.block import Block
from petscnet.mesh.blocks import Blocks, neighbourhood, shifted
from petscnet.mesh.halo import Halo
from petscnet.mesh.processes import choose_processes
from petscnet.mesh.regrouping import boxes_of, regroup
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells, packs_over
from petscnet.runtime.parallel import on_root
from petscnet.runtime.petsc import PETSc, event, free_scatters


class Grid(Block):
    """`processes` goes by coordinate, x first. Kernels go through the block by `packed`.

    It takes the first of the `process_grids`, and `balance` may take another.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        cells: tuple[int, ...],
        size: tuple[float, ...],
        *process_grids: tuple[int, ...],
    ) -> None:
        self._process_grids = process_grids or [choose_processes(cells, comm.size, {})]
        self.processes = self._process_grids[0]
        self._split(comm, cells, size, None)

    def _split(
        self, comm: MPI.Comm, cells: tuple[int, ...], size: tuple[float, ...], widths: list | None
    ) -> None:
        self.da, self._has_scatters = self.new_da(comm, cells, widths), False
        free_scatters(self.da)  # they take memory for every cell, and `Halo` does their job
        cuts = tuple(np.cumsum([0, *widths]) for widths in self.da.getOwnershipRanges()[::-1])
        self.blocks = Blocks(np.arange(comm.size).reshape(self.processes[::-1]), cuts)
        self._halo = Halo(comm, self.blocks)
        block = tuple(slice(*ends) for ends in self.da.getRanges()[::-1])
        super().__init__(cells, size, comm, block)

    def new_da(self, comm: MPI.Comm, cells: tuple[int, ...], widths: list | None) -> "PETSc.DMDA":
        return PETSc.DMDA().create(
            dof=1,
            sizes=cells,
            proc_sizes=self.processes,
            ownership_ranges=widths,
            boundary_type=("ghosted",) * len(cells),
            stencil_type="box",
            stencil_width=1,
            comm=comm,
        )

    def da_with_scatters(self) -> "PETSc.DMDA":
        """The DMDA as PETSc's own routines need it. The first call is collective."""
        if not self._has_scatters:
            widths = self.da.getOwnershipRanges()
            self.da.destroy()
            self.da, self._has_scatters = self.new_da(self.comm, self.cells, widths), True
        return self.da

    def restrict_to(self, inside: NDArray[np.bool_]) -> None:
        super().restrict_to(inside)
        own, deep = self.zeros(dtype=np.uint8), self.zeros(dtype=np.uint8)
        own[self.owned] = deep[self.owned] = inside
        for offset in neighbourhood(self.dimension):
            deep[self.owned] &= shifted(self.inside, offset)
        strides = own.strides[::-1]
        packs = packs_over(own, sum(strides)), packs_over(self.inside, 0)
        self.packed = Cells(*packs, self.inside, own, deep, strides)
        self.own_count = int(inside.sum())

    def balance(self) -> Callable[[NDArray], NDArray]:
        """Choose the process grid and its cuts for the domain.

        Returns what brings a plane, or a stack of them, from the old blocks to the new.
        """
        if not self.is_masked or self.comm.size == 1:
            return super().balance()
        inside, before, occupancy = self.in_domain, boxes_of(self.blocks), Occupancy(self)
        cuts = on_root(self.comm, lambda: occupancy.best_cuts(self._process_grids))
        self.close()
        self.processes = processes_of(cuts)
        self._split(self.comm, self.cells, self.size, [np.diff(c).tolist() for c in cuts[::-1]])

        def moved(planes: NDArray) -> NDArray:
            if planes.ndim > self.dimension:
                return np.array([moved(plane) for plane in planes])
            return regroup(self.comm, planes, before, boxes_of(self.blocks))

        self.restrict_to(moved(inside))
        return moved

    def exchange(self, field: Array) -> None:
        with event("GhostExchange"):
            super().exchange(field)
            self._halo.exchange(field)

    def close(self) -> None:
        self._halo.close()
        self.da.destroy()
