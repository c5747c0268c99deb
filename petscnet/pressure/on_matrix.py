"""A pressure solve by one of PETSc's Krylov methods, on the assembled matrix."""

from collections.abc import Iterator

import numpy as np

from petscnet.pressure.krylov import Krylov
from petscnet.pressure.operator import PressureOperator
from petscnet.pressure.solution import Solution
from petscnet.runtime.bundles import by_load
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import PETSc


class OnMatrix:
    def __init__(self, operator: PressureOperator, krylov: Krylov) -> None:
        self._operator, self._krylov, self._grid = operator, krylov, operator.stencil.grid
        self._x, self._b = self.mat().createVecs()

    def mat(self) -> "PETSc.Mat":
        return self._operator.assembled()

    def solve(self, solution: Solution, residual: float, allowed: float) -> tuple[int, str]:
        """Returns the iterations of all its loads, and why they failed."""
        iterations, failure = 0, ""
        for pressure, increment in self._each_load(solution):
            iterations += self._krylov.solve(self._b, self._x)
            if failure := self._failure(allowed / (solution.source_norm or 1.0)):
                break
            self._take(pressure, increment, solution.is_levelled)
        self._grid.exchange(solution.pressure)
        self._grid.exchange(solution.increment)
        return iterations, failure

    def confirm(self, solution: Solution, residual: float, allowed: float) -> None:
        """Let monitors and viewers see a guess that has passed. It stays as it is."""
        for _ in self._each_load(solution):
            self._krylov.ksp.solve(self._b, self._x)

    def _each_load(self, solution: Solution) -> Iterator[tuple[Array, Array]]:
        """Puts it into the Vecs, and gives its pressure and increment."""
        self.mat()
        grid, fields = self._grid, (solution.loads.source, solution.pressure, solution.increment)
        stacks = (by_load(each)[: solution.loads.count][grid.owned] for each in fields)
        for source, pressure, increment in zip(*stacks, strict=True):
            for vector, values in ((self._x, pressure), (self._b, source)):
                vector.array.reshape(grid.block_shape)[...] = values
            yield pressure, increment

    def _take(self, pressure: Array, increment: Array, is_levelled: bool) -> None:
        """The sums are done in the two Vecs, which need no room beside them."""
        x, b = (each.array.reshape(self._grid.block_shape) for each in (self._x, self._b))
        if is_levelled:
            grid = self._grid
            x -= total(grid.comm, x.sum(where=grid.in_domain))[0] / grid.inside_count
        np.copyto(b, pressure)
        np.subtract(x, b, out=b)
        np.copyto(pressure, x, where=self._grid.in_domain)
        np.copyto(x, increment)
        np.copyto(increment, np.add(x, b, out=x), where=self._grid.in_domain)

    def _failure(self, rtol: float) -> str:
        """Why the last solve has failed, if it has. Round-off is no failure."""
        if self._krylov.has_converged():
            return ""
        mat, ksp, work, norm = self.mat(), self._krylov.ksp, self._x.duplicate(), self._b.norm()
        mat.mult(self._x, work)
        work.axpy(-1.0, self._b)
        residual = work.norm()
        mat.getDiagonal(work)
        work.pointwiseMult(work, self._x)
        round_off = 100 * np.finfo(float).eps * work.norm()  # from rounding p itself
        work.destroy()
        if rtol * norm < residual <= min(round_off, 1e-6 * norm):
            ksp.atol = 2 * residual  # the best there is: do not chase -ksp_rtol again
        elif not residual <= rtol * norm:
            return self._krylov.failure()
        return ""

    def close(self) -> None:
        self._x.destroy()
        self._b.destroy()
