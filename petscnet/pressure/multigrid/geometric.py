"""The `geometric` preconditioner, as PETSc's PCPYTHON calls it."""

import numpy as np

from petscnet.mesh.blocks import shifted
from petscnet.pressure.multigrid.levels import KERNELS, Level, create_level
from petscnet.runtime.petsc import PETSc

# The preconditioner lets the outside of a domain conduct a little, relative to the weakest link.
# Every level is then in one piece, whatever the outline.
_SEEPAGE = 1e-3


class Geometric:
    """One multigrid V-cycle on the stencil of the pressure matrix."""

    def __init__(self) -> None:
        self._finest: Level | None = None

    def setUp(self, pc: "PETSc.PC") -> None:
        operator = pc.getOperators()[1].getAttr("petscnet")
        stencil = operator.stencil
        self._grid, self._unit = stencil.grid, stencil.weakest_link
        if self._finest is None:
            self._comm = self._grid.comm.Dup()
            self._finest = create_level(
                self._comm, self._grid.blocks, operator.scratch, stencil.is_singular
            )
        stencil.export(operator.conductivity, self._finest.links, self._finest.row_sums)
        if self._grid.is_masked:
            self._let_outside_seep(self._finest)
        self._finest.set_up()

    def _let_outside_seep(self, level: Level) -> None:
        grid = self._grid
        indices = np.ogrid[grid.block]
        for k, offset in enumerate(level.offsets):
            if np.count_nonzero(offset) == 1:
                axis = np.flatnonzero(offset)[0]
                beside = indices[axis] + offset[axis]
                exists = (beside >= 0) & (beside < grid.shape[axis])
                is_open = grid.inside[grid.owned] & shifted(grid.inside, offset)
                np.copyto(level.link(k), -_SEEPAGE, where=exists & (is_open == 0))

    def apply(self, pc: "PETSc.PC", b: "PETSc.Vec", x: "PETSc.Vec") -> None:
        assert self._finest
        grid, (_, transfers) = self._grid, KERNELS[self._grid.dimension]
        self._finest.cycle(b.array_r.reshape(grid.block_shape))
        out = x.array.reshape(grid.block_shape)
        transfers.keep_inside(self._finest.x, grid.inside, 1 / self._unit, out)

    def destroy(self, pc: "PETSc.PC") -> None:
        if self._finest:
            self._finest.close()
            self._comm.Free()
            self._finest = None
