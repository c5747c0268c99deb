"""The `geometric` preconditioner, as PETSc's PCPYTHON calls it."""

import numpy as np

from petscnet.grid import OWNED
from petscnet.kernels import transfers
from petscnet.kernels.stencil import OFFSETS, E, N, S, W
from petscnet.petsc import PETSc
from petscnet.pressure.blocks import Blocks
from petscnet.pressure.levels import Level, create_level

# The preconditioner lets the outside of a domain conduct a little, relative to the weakest link.
# Every level then has the constant as its only null vector, whatever the outline.
_LEAK = 1e-3


class Geometric:
    """One multigrid V-cycle on the stencil of the pressure matrix."""

    def __init__(self) -> None:
        self._finest: Level | None = None

    def setUp(self, pc: "PETSc.PC") -> None:
        operator = pc.getOperators()[1].getAttr("petscnet")
        self._grid = grid = operator.grid
        self._unit = operator.weakest_link
        if self._finest is None:
            self._comm = grid.comm.Dup()
            ranks = np.arange(grid.comm.size).reshape(grid.processes[::-1])
            self._finest = create_level(self._comm, Blocks(ranks, grid.cuts()), operator.scratch)
        operator.export_links(self._finest.links)
        if grid.is_masked:
            self._let_outside_leak(self._finest)
        self._finest.set_up()

    def _let_outside_leak(self, level: Level) -> None:
        inside, (ny, nx) = self._grid.inside, self._grid.block_shape
        for k in (S, W, E, N):
            dj, di = OFFSETS[k]
            rows, columns = np.add(level.rows, dj)[:, np.newaxis], np.add(level.columns, di)
            exists = (rows % self._grid.shape[0] == rows) & (
                columns % self._grid.shape[1] == columns
            )
            is_open = inside[OWNED] & inside[1 + dj : 1 + dj + ny, 1 + di : 1 + di + nx]
            np.copyto(level.link(k), -_LEAK, where=exists & (is_open == 0))

    def apply(self, pc: "PETSc.PC", b: "PETSc.Vec", x: "PETSc.Vec") -> None:
        assert self._finest
        shape = self._grid.block_shape
        self._finest.cycle(b.array_r.reshape(shape))
        transfers.keep_inside(
            self._finest.x, self._grid.inside, 1 / self._unit, x.array.reshape(shape)
        )

    def destroy(self, pc: "PETSc.PC") -> None:
        if self._finest:
            self._finest.close()
            self._comm.Free()
            self._finest = None
