"""A pressure solve: the guess, then the KSP if need be, and one retry."""

import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager

import numpy as np

from petscnet.pressure.guess import PressureGuess
from petscnet.pressure.krylov import Krylov
from petscnet.pressure.operator import PressureOperator
from petscnet.pressure.rebuild import RebuildRule
from petscnet.runtime.errors import InputError, NumericalError
from petscnet.runtime.memory import Array, Workspace
from petscnet.runtime.petsc import PETSc, explain, stage
from petscnet.space.stencil import Stencil

# Holds the run's options in PETSc's database for a while, and gives them.
PetscOptions = Callable[[], AbstractContextManager[Mapping[str, str]]]

_Reason = PETSc.KSP.ConvergedReason
_REASON_NAMES = {code: name for name, code in vars(_Reason).items() if name.isupper()}
# Options that watch the KSP or change its test. With one of them it is called at every step.
_WANTS_EVERY_SOLVE = re.compile(
    "ksp_(monitor|view|converge|guess|min_it|norm_type|pc_side)|mat_view"
)
_REMEDY = (
    "Lower -dt, raise -ksp_max_it or -ksp_rtol, or change the solver: -preset geometric, "
    "gamg_anisotropic or hypre."
)


class PressureSolver:
    """Solves A p = S for each load, with one matrix and one preconditioner.

    It keeps its vectors in the `workspace`, which it borrows for the length of each solve.
    """

    def __init__(
        self,
        stencil: Stencil,
        sources: Array,
        workspace: Workspace,
        rebuild_interval: int,
        options: PetscOptions,
    ) -> None:
        self._grid = grid = stencil.grid
        self._workspace, self._options = workspace, options
        with options():
            self.operator = operator = PressureOperator(stencil, workspace.in_pieces())
        self._guesses = [PressureGuess(stencil, source) for source in sources]
        self._sources = [
            PETSc.Vec().createWithArray(source.reshape(-1), comm=grid.comm) for source in sources
        ]
        self._solution = PETSc.Vec().createWithArray(
            operator.scratch.take(sources[0].size), comm=grid.comm
        )
        self.builds = self.iterations = self._solves = 0
        with options() as given:
            self._krylov = Krylov(operator.mat, given)
            self.ksp = self._krylov.ksp
            try:
                self._krylov.configure()
            except PETSc.Error as error:
                self.close()
                raise _refused_by_petsc(error, given) from None
        self._rule = RebuildRule(rebuild_interval, given)
        self._is_direct = self.ksp.getType() == "preonly"
        self._trusts_guess = self.ksp.getInitialGuessNonzero() and not any(
            map(_WANTS_EVERY_SOLVE.match, given)
        )
        self._given_rtol = self.ksp.rtol
        self._source_norms = [0.0] * len(sources)
        self.follow_sources()

    def solve(self, C: Array, pressures: Array, aside: bool = False) -> int:
        """Fill `pressures`, ghosts included, and return the iterations of all loads.

        A solve `aside` leaves no trace in the guess or the preconditioner of later ones.
        """
        self.operator.set_conductivity(C)
        self._is_fresh, iterations = False, 0
        with stage("Pressure"), self._workspace.borrow():
            for load, (guess, pressure) in enumerate(zip(self._guesses, pressures, strict=True)):
                if self._source_norms[load] == 0 and self._solves:
                    pressure[...] = 0.0
                    continue
                residual = guess.write(C, pressure)
                # Often the guess passes the KSP's own test, and then the matrix is not needed.
                if self._solves and self._trusts_guess and residual < self._allowed(load):
                    continue
                if count := self._solve_load(load, pressure, aside):
                    iterations += count
                    if not aside:
                        guess.remember(pressure)
        self._solves += 1
        self.iterations += iterations
        if not aside:
            self._rule.record(iterations / len(pressures))
        return iterations

    def follow_sources(self) -> None:
        """After their arrays have been changed."""
        for load, source in enumerate(self._sources):
            source.stateIncrease()  # or PETSc would give the norm that it remembers
            norm = self._source_norms[load] = source.norm() if source.norm() > 1e-100 else 0.0
            self._guesses[load].scale_to(norm)

    def tighten(self, rtol: float) -> None:
        """From now on, solve to the smaller of `rtol` and -ksp_rtol."""
        self.ksp.rtol = min(rtol, self._given_rtol)

    def _allowed(self, load: int) -> float:
        return max(self.ksp.rtol * self._source_norms[load], self.ksp.atol)

    def _solve_load(self, load: int, pressure: Array, aside: bool) -> int:
        self.operator.assemble()
        with self._options() as given:
            try:
                if self._is_direct or self.builds == 0 or (self._rule.is_due() and not aside):
                    self._build_preconditioner()
                iterations, failure = self._iterate(load, pressure)
                if failure and not self._is_fresh:
                    self._build_preconditioner()
                    more, failure = self._iterate(load, pressure)
                    iterations += more
            except PETSc.Error as error:
                if self._solves == 0:
                    raise _refused_by_petsc(error, given) from None
                raise NumericalError(f"PETSc failed: {explain(error)}. {_REMEDY}") from None
        if failure:
            raise NumericalError(
                f"the pressure solve did not converge, even with a fresh preconditioner "
                f"({failure}). {_REMEDY}"
            )
        if iterations:
            self.operator.remove_null_space(self._solution)  # flexible methods let the mean drift
            pressure[self._grid.owned] = self._solution.array_r.reshape(self._grid.block_shape)
            self._grid.exchange(pressure)
        return iterations

    def _build_preconditioner(self) -> None:
        if not self._is_fresh:
            self._krylov.build_preconditioner()
            self._is_fresh = True
            self.builds += 1
            self._rule.restart()

    def _iterate(self, load: int, guess: Array) -> tuple[int, str]:
        """The iterations, and why they failed if they did."""
        self._solution.array.reshape(self._grid.block_shape)[...] = guess[self._grid.owned]
        iterations = self._krylov.solve(self._sources[load], self._solution)
        if self._krylov.has_converged():
            return iterations, ""
        residual, round_off = self._residual_and_round_off(load)
        if residual <= self._allowed(load):
            return iterations, ""
        if residual <= min(round_off, 1e-6 * self._source_norms[load]):
            self.ksp.atol = 2 * residual  # the best there is: do not chase -ksp_rtol again
            return iterations, ""
        reason = self.ksp.reason
        name = _REASON_NAMES.get(reason, reason) if reason < 0 else "too large a residual"
        return iterations, f"{name} after {iterations} iterations"

    def _residual_and_round_off(self, load: int) -> tuple[float, float]:
        """‖S − Ap‖, and how large rounding p to double precision can make it."""
        work = self._solution.duplicate()
        self.operator.mat.mult(self._solution, work)
        work.axpy(-1.0, self._sources[load])
        residual = work.norm()
        self.operator.mat.getDiagonal(work)
        work.pointwiseMult(work, self._solution)
        round_off = 100 * np.finfo(float).eps * work.norm()
        work.destroy()
        return residual, round_off

    def close(self) -> None:
        for each in (self.ksp, self._solution, *self._sources):
            each.destroy()
        self.operator.close()


def _refused_by_petsc(error: Exception, given: Mapping[str, str]) -> InputError:
    names = ("ksp_type", "pc_type", "pc_factor_mat_solver_type")
    solver = " ".join(f"-{name} {given[name]}" for name in names if name in given)
    return InputError(
        f"this PETSc cannot set up the solver ({solver}): {explain(error).rstrip('.')}. "
        "Correct the option; if PETSc lacks that package, use -preset gamg or -preset geometric."
    )
