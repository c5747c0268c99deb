"""The `geometric` preconditioner."""

import numpy as np

from petscnet.pressure.multigrid.coefficients import Coefficients
from petscnet.pressure.multigrid.levels import Level, level_for
from petscnet.runtime.memory import Array
from petscnet.runtime.petsc import PETSc
from petscnet.space.stencil import Stencil


class Geometric:
    """One multigrid V-cycle on the stencil of the pressure, and PETSc's PCPYTHON calls to it."""

    def __init__(self) -> None:
        self.finest: Level | None = None

    def build(self, stencil: Stencil, C: Array, planes: Array) -> Level:
        """The level inverts A in multiples of its weakest link. It keeps the first `planes`."""
        grid, offsets = stencil.grid, stencil.offsets
        if self.finest is None:
            self._stencil, self._comm = stencil, grid.comm.Dup()
            A = Coefficients(grid.block_shape, len(offsets) + 1)
            level = level_for(grid.blocks)
            self.finest = level(self._comm, grid.blocks, grid.in_domain, offsets, A, planes[:3])
        stencil.export(C, self.finest.rows, self.finest.A.pitch, self.finest.A.flat)
        self.finest.set_up()
        return self.finest

    def setUp(self, pc: "PETSc.PC") -> None:
        operator = pc.getOperators()[1].getAttr("petscnet")
        self.build(operator.stencil, operator.conductivity, operator.planes)

    def apply(self, pc: "PETSc.PC", b: "PETSc.Vec", x: "PETSc.Vec") -> None:
        assert self.finest
        grid, level = self._stencil.grid, self.finest
        np.copyto(level.b[grid.owned], b.array_r.reshape(grid.block_shape), where=grid.in_domain)
        level.cycle(is_symmetric=True)
        out = x.array.reshape(grid.block_shape)
        np.multiply(level.x[grid.owned], 1 / self._stencil.weakest_link, out=out)

    def destroy(self, pc: "PETSc.PC") -> None:
        if self.finest:
            self.finest.close()
            self._comm.Free()
            self.finest = None
