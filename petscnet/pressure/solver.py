"""A pressure solve: the guess, then a Krylov method if need be, and its retries."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from petscnet.models.base import Model
from petscnet.pressure.krylov import Krylov
from petscnet.pressure.on_matrix import OnMatrix
from petscnet.pressure.on_stencil import OnStencil, suits_stencil
from petscnet.pressure.operator import PressureOperator
from petscnet.pressure.rebuild import RebuildRule
from petscnet.pressure.rounded import RoundedState
from petscnet.pressure.solution import Solution
from petscnet.pressure.tolerance import Tolerance
from petscnet.runtime.bundles import LoadGroup
from petscnet.runtime.errors import InputError, NumericalError
from petscnet.runtime.memory import Array, Workspace
from petscnet.runtime.petsc import PETSc, explain, stage
from petscnet.settings.options import Settings
from petscnet.space.stencil import Stencil

# Holds the run's options in PETSc's database for a while, and gives them.
PetscOptions = Callable[[], AbstractContextManager[Mapping[str, str]]]

# With one of these, only the KSP can tell whether a guess is good enough.
_CHANGES_THE_TEST = re.compile("ksp_(converge(?!d_r)|guess|min_it|norm_type|pc_side)")
_WATCHES = re.compile("ksp_(monitor|view|converged_r)|mat_view")
_REMEDY = (
    "Lower -dt, raise -ksp_max_it or -ksp_rtol, or change the solver: -preset geometric, "
    "gamg_anisotropic or hypre."
)


class PressureSolver:
    """Solves Ap = S for any right-hand sides, with one operator and one preconditioner.

    It may borrow the `workspace` during a solve.
    """

    def __init__(
        self,
        stencil: Stencil,
        model: Model,
        settings: Settings,
        workspace: Workspace,
        options: PetscOptions,
    ) -> None:
        self._settings, self._options = settings, options
        self.operator = PressureOperator(stencil, workspace)
        self.built_for = RoundedState(self.operator, model)
        self.builds = self.iterations = 0
        self._is_fresh = self._guesses_passed = False
        self._create()

    def _create(self) -> None:
        settings, self._is_built = self._settings, False
        self._method: OnMatrix | OnStencil | None = None  # the former needs a conductivity
        with self._options() as given:
            self._krylov = Krylov(self.operator.stencil.grid, given)
            self.ksp = self._krylov.ksp
            try:
                self._krylov.configure()
                if suits_stencil(settings.stencil, given):
                    self._method = OnStencil(self.operator, self.ksp, given)
                    self._krylov.use(self._method.context)
            except (PETSc.Error, InputError) as error:
                self.close()
                raise _refused(error, given) from None
        self._is_direct = self.ksp.getType() == "preonly"
        self.tolerance = Tolerance(self.ksp, settings)
        self._rule = RebuildRule(settings.rebuild_interval, given)
        self._is_watched = any(map(_WATCHES.match, given))
        self._trusts_guess = not any(map(_CHANGES_THE_TEST.match, given))

    def solution_for(self, loads: LoadGroup) -> Solution:
        return Solution(self.operator.stencil, loads)

    def solve(self, C: Array, solutions: Sequence[Solution], u: Array, aside: bool = False) -> int:
        """Bring the `solutions` up to date, and return the iterations of all their loads.

        C is the conductivity of the state u. A solve `aside` leaves the preconditioner of later
        ones as it is.
        """
        self.operator.update(C)
        self._is_fresh, iterations, passes = False, 0, 0.0
        may_skip = self._is_built and self._trusts_guess and self.ksp.getInitialGuessNonzero()
        with stage("Pressure"):
            for solution in solutions:
                if solution.drive_norm == 0 and self._is_built:
                    continue
                allowed = self.tolerance.allowed(solution.drive_norm)
                residual = solution.guess(C, allowed if may_skip else 0.0)
                if not (may_skip and residual < allowed):
                    count = self._solve_with_retries(solution, residual, allowed, u, aside)
                    iterations, passes = iterations + count, passes + count / solution.loads.count
                elif self._is_watched and self._method:
                    with self._options(), self._aiming_at(allowed, solution):
                        self._method.confirm(solution, residual, allowed)
        self.iterations += iterations
        if not aside:
            self._rule.record(passes)
            self._guesses_passed = iterations == 0
        return iterations

    def _solve_with_retries(
        self, solution: Solution, residual: float, allowed: float, u: Array, aside: bool
    ) -> int:
        """A failure is tried again with a fresh preconditioner, and then with PETSc's method."""
        builds, iterations = self._is_direct or (self._rule.is_due() and not aside), 0
        while True:
            with self._options() as given:
                is_first = not self.iterations
                try:
                    if (builds and not self._is_fresh) or not self._is_built:
                        self.built_for.take(u)
                        self._build(is_rounded=not self._is_direct)
                    count, failure = self._attempt(solution, residual, allowed)
                except PETSc.Error as error:
                    if is_first:
                        raise _refused(error, given) from None
                    raise NumericalError(f"PETSc failed: {explain(error)}. {_REMEDY}") from None
            iterations, builds = iterations + count, True
            if not failure:
                return iterations
            if self._is_fresh and isinstance(self._method, OnMatrix):
                raise NumericalError(
                    f"the pressure solve did not converge, even with a fresh preconditioner "
                    f"({failure} after {count} iterations). {_REMEDY}"
                )
            if self._is_fresh:
                self._leave_stencil()

    def _leave_stencil(self) -> None:
        """For PETSc's own methods, which keep more search directions."""
        if isinstance(self._method, OnStencil):
            self._method.close()
            self._method, self._is_fresh = None, False
            self._krylov.use(None)

    def _attempt(self, solution: Solution, residual: float, allowed: float) -> tuple[int, str]:
        method, aim = self._ready_method(), allowed
        if isinstance(method, OnMatrix) and self._guesses_passed and residual >= allowed:
            aim = self.tolerance.with_headroom(allowed, residual)
        with self._aiming_at(aim, solution):
            return method.solve(solution, residual, allowed)

    @contextmanager
    def _aiming_at(self, residual: float, solution: Solution) -> Iterator[None]:
        """PETSc's own test is relative to the whole source."""
        given_rtol = self.ksp.rtol
        self.ksp.rtol = min(residual / (solution.source_norm or 1.0), given_rtol)
        try:
            yield
        finally:
            self.ksp.rtol = given_rtol

    def _ready_method(self) -> OnMatrix | OnStencil:
        self._method = self._method or OnMatrix(self.operator, self._krylov)
        return self._method

    def _build(self, is_rounded: bool) -> None:
        with self.built_for.in_operator() if is_rounded else nullcontext():
            self._krylov.build_preconditioner(self._ready_method().mat())
        self._is_fresh, self._is_built, self.builds = True, True, self.builds + 1
        self._rule.restart()

    def show(self, C: Array) -> None:
        """Let the KSP's operator be that of C, for a user's own solves. It may have been closed."""
        self.operator.update(C.copy())
        if not self.ksp:
            self._create()
        with self._options():
            if not self._is_built:
                self._build(is_rounded=False)
            self._ready_method().mat()

    def memory(self) -> dict[str, Any]:
        """The numbers that, with `built_for`, decide how the next solves go."""
        return {
            "speed": self.tolerance.speed,
            "atol": self.ksp.atol,
            "rebuilding": self._rule.memory(),
            "rungs": self._krylov.rungs_left,
            "on_stencil": isinstance(self._method, OnStencil),
            "guesses_passed": self._guesses_passed,
        }

    def recall(self, C: Array, numbers: Mapping[str, Any]) -> None:
        """Start afresh from a `memory`, once `built_for` has its planes."""
        self.close()
        self._create()
        self.operator.update(C)
        with self._options():
            if not numbers["on_stencil"]:
                self._leave_stencil()
            self._krylov.climb_to(numbers["rungs"])
            self._build(is_rounded=not self._is_direct)
        self.tolerance.speed, self.ksp.atol = numbers["speed"], numbers["atol"]
        self._rule.recall(numbers["rebuilding"])
        self._guesses_passed = numbers["guesses_passed"]

    def close(self) -> None:
        """This frees the planes too, which makes room for a finished run's picture."""
        self.ksp.destroy()
        if self._method:
            self._method.close()
        self._method = None
        self.operator.close()


def _refused(error: Exception, given: Mapping[str, str]) -> Exception:
    if isinstance(error, InputError):
        return error
    names = ("ksp_type", "pc_type", "pc_factor_mat_solver_type")
    solver = " ".join(f"-{name} {given[name]}" for name in names if name in given)
    return InputError(
        f"this PETSc cannot set up the solver ({solver}): {explain(error).rstrip('.')}. "
        "Correct the option; if PETSc lacks that package, use -preset gamg or -preset geometric."
    )
