"""The pressure's operator for the conductivity at hand, in the forms that PETSc takes."""

import math

import numpy as np

from petscnet.pressure.matrix import Matrix
from petscnet.runtime.memory import Array, Workspace
from petscnet.runtime.petsc import PETSc
from petscnet.space.stencil import Stencil


class PressureOperator:
    """Each of its Mats is made when first asked for, and has it as the attribute "petscnet".

    Whatever solves with it may borrow the `workspace`.
    """

    conductivity: Array

    def __init__(self, stencil: Stencil, workspace: Workspace) -> None:
        self.stencil, self.workspace = stencil, workspace
        self._matrix: Matrix | None = None
        self._shell: PETSc.Mat | None = None
        self._is_assembled = False

    def update(self, C: Array) -> None:
        self.conductivity, self._is_assembled = C, False

    def assembled(self) -> "PETSc.Mat":
        if self._matrix is None:
            self._matrix = Matrix(self.stencil)
            self._matrix.mat.setAttr("petscnet", self)
        if not self._is_assembled:
            self._matrix.assemble(self.conductivity)
            self._is_assembled = True
        return self._matrix.mat

    def shell(self) -> "PETSc.Mat":
        """A Mat without entries, which applies the stencil."""
        if self._shell is None:
            grid = self.stencil.grid
            size = (math.prod(grid.block_shape), math.prod(grid.cells))
            self._shell = PETSc.Mat().createPython((size, size), self, comm=grid.comm)
            self._shell.setUp()
            self._shell.setAttr("petscnet", self)
        self._shell.assemble()  # so that PETSc takes it to have changed
        return self._shell

    def mult(self, mat: "PETSc.Mat", x: "PETSc.Vec", y: "PETSc.Vec") -> None:
        """The shell's product, for monitors and users. The solves do without it."""
        grid, given = self.stencil.grid, x.array_r.reshape(self.stencil.grid.block_shape)
        p, image = grid.with_ghosts(given * grid.in_domain), grid.zeros()
        self.stencil.residual(self.conductivity, image, p, image)
        product = np.where(grid.in_domain, -image[grid.owned], self.stencil.weakest_link * given)
        y.array[:] = product.ravel()

    def close(self) -> None:
        for mat in (self._shell, self._matrix.mat if self._matrix else None):
            if mat:
                mat.setAttr("petscnet", None)
        if self._shell:
            self._shell.destroy()
        if self._matrix:
            self._matrix.close()
        self._matrix = self._shell = None
        vars(self).pop("conductivity", None)
