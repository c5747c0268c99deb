"""A pressure solve by PETSc's KSP, on the assembled matrix."""

import numpy as np

from petscnet.pressure.krylov import Krylov
from petscnet.pressure.operator import PressureOperator
from petscnet.runtime.memory import Array
from petscnet.runtime.petsc import PETSc
from petscnet.space.stencil import Stencil

_REASONS = vars(PETSc.KSP.ConvergedReason)
_REASON_NAMES = {code: name for name, code in _REASONS.items() if name.isupper()}


class OnMatrix:
    """A preconditioner may work in the `planes`, during a solve."""

    def __init__(self, stencil: Stencil, krylov: Krylov, planes: Array) -> None:
        self._grid, self._krylov = stencil.grid, krylov
        self.operator = PressureOperator(stencil, planes)
        self._solution, self._source = self.operator.mat.createVecs()
        krylov.ksp.setOperators(self.operator.mat)

    def build_preconditioner(self, C: Array) -> None:
        self.operator.assemble(C)
        self._krylov.build_preconditioner(self.operator.mat)

    def solve(self, C: Array, source: Array, allowed: float, pressure: Array) -> tuple[int, str]:
        """Improve a `pressure` that has its ghosts. Returns the iterations, and why they failed."""
        grid, ksp = self._grid, self._krylov.ksp
        self.operator.assemble(C)
        for vector, plane in ((self._solution, pressure), (self._source, source)):
            vector.array.reshape(grid.block_shape)[...] = plane[grid.owned]
        iterations = self._krylov.solve(self._source, self._solution)
        if not self._krylov.has_converged():
            residual, round_off = self._residual_and_round_off()
            if allowed < residual <= min(round_off, 1e-6 * self._source.norm()):
                ksp.atol = 2 * residual  # the best there is: do not chase -ksp_rtol again
            elif not residual <= allowed:
                name = _REASON_NAMES.get(ksp.reason, ksp.reason)
                return iterations, str(name) if ksp.reason < 0 else "too large a residual"
        if iterations:
            solution = self._solution.array_r.reshape(grid.block_shape)
            np.copyto(pressure[grid.owned], solution, where=grid.in_domain)
            grid.exchange(pressure)
        return iterations, ""

    def _residual_and_round_off(self) -> tuple[float, float]:
        """‖S − Ap‖, and how large rounding p to double precision can make it."""
        work = self._solution.duplicate()
        self.operator.mat.mult(self._solution, work)
        work.axpy(-1.0, self._source)
        residual = work.norm()
        self.operator.mat.getDiagonal(work)
        work.pointwiseMult(work, self._solution)
        round_off = 100 * np.finfo(float).eps * work.norm()
        work.destroy()
        return residual, round_off

    def close(self) -> None:
        self._solution.destroy()
        self._source.destroy()
        self.operator.close()
