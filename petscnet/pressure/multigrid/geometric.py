"""The `geometric` preconditioner."""

import numpy as np

from petscnet.pressure.multigrid.coefficients import Coefficients
from petscnet.pressure.multigrid.levels import DenseLevel, Level, level_for
from petscnet.pressure.operator import PressureOperator
from petscnet.runtime.petsc import PETSc


class Geometric:
    """One multigrid V-cycle on the stencil of the pressure, as the context of a PCPYTHON.

    Its `finest` level inverts A in multiples of the stencil's weakest link.
    """

    def __init__(self) -> None:
        self.finest: Level | None = None

    def setUp(self, pc: "PETSc.PC") -> None:
        self._operator: PressureOperator = pc.getOperators()[1].getAttr("petscnet")
        stencil, C = self._operator.stencil, self._operator.conductivity
        grid, offsets = stencil.grid, stencil.offsets
        if self.finest is None:
            self._comm = grid.comm.Dup()
            A = Coefficients(grid.block_shape, len(offsets) + 1)
            level = level_for(grid.blocks)
            self.finest = level(self._comm, grid.blocks, grid.in_domain, offsets, A)
        stencil.export(C, self.finest.rows, self.finest.A.pitch, self.finest.A.flat)
        self.finest.set_up()

    def apply(self, pc: "PETSc.PC", b: "PETSc.Vec", x: "PETSc.Vec") -> None:
        assert self.finest
        stencil, grid = self._operator.stencil, self._operator.stencil.grid
        with self._operator.workspace.borrow() as planes:
            given, found = planes[:2][grid.owned]
            np.copyto(given, b.array_r.reshape(grid.block_shape), where=grid.in_domain)
            self.finest.cycle(planes[:3], is_symmetric=True)
            np.multiply(found, 1 / stencil.weakest_link, out=x.array.reshape(grid.block_shape))

    def view(self, pc: "PETSc.PC", viewer: "PETSc.Viewer") -> None:
        if viewer.getType() != "ascii":
            return
        viewer.printfASCII("V-cycle with Galerkin operators, in single precision\n")
        level, number = self.finest, 0
        while level:  # the first rank keeps every level, and it alone prints
            cells, ranks = "x".join(map(str, level.blocks.shape[::-1])), level.blocks.ranks.size
            solver = "dense inverse" if isinstance(level, DenseLevel) else "block ILU(0)"
            viewer.printfASCII(f"level {number}: {cells} cells on {ranks} rank(s), {solver}\n")
            level, number = level.coarse, number + 1

    def destroy(self, pc: "PETSc.PC") -> None:
        if self.finest:
            self.finest.close()
            self._comm.Free()
            self.finest = None
