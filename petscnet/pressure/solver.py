"""The KSP that solves for the pressure, and the rule for keeping its preconditioner."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager

import numpy as np

from petscnet.errors import InputError, NumericalError
from petscnet.grid import OWNED, Array, Grid
from petscnet.petsc import PETSc, explain, stage
from petscnet.pressure.guess import PressureGuess
from petscnet.pressure.operator import PressureOperator

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
# These can test the true residual. PETSc's default for some is the preconditioned one, with which
# -ksp_rtol would mean something else for every preconditioner.
_TRUE_RESIDUAL = ("cg", "fcg", "gmres", "lgmres", "bcgs", "richardson", "pipecg", "groppcg")
# What building a preconditioner costs, in iterations with it. Counting iterations, not seconds,
# keeps identical runs identical.
_BUILD_COST = {"python": 4, "jacobi": 1, "sor": 1, "none": 1}
_USUAL_BUILD_COST = 30


class RebuildRule:
    """Rebuild once a solve costs more than the average since the last build, that build included."""

    def __init__(self, build_cost: float, interval: int) -> None:
        self._build_cost, self._interval = build_cost, interval
        self.restart()

    def restart(self) -> None:
        self._solves, self._iterations, self._recent = 0, 0.0, 0.0

    def record(self, iterations: float) -> None:
        self._solves += 1
        self._iterations += iterations
        self._recent += (iterations - self._recent) * max(1 / self._solves, 0.2)

    def is_due(self) -> bool:
        if self._interval:
            return self._solves >= self._interval
        if self._iterations > 12 * self._build_cost:  # an easing problem hides its ageing
            return True
        return self._recent * self._solves > self._build_cost + self._iterations


class PressureSolver:
    """Solves −∇·((rI + C)∇p_k) = S_k for each load k, with one matrix and one preconditioner."""

    def __init__(
        self,
        grid: Grid,
        r: Array,
        sources: Array,
        symmetric: bool,
        rebuild_interval: int,
        options: Callable[[], AbstractContextManager[Mapping[str, str]]],
    ) -> None:
        self._grid, self._sources, self._options = grid, sources, options
        self.operator = PressureOperator(grid, r, symmetric)
        self._guess = PressureGuess(grid, len(sources))
        self._right_sides = [
            PETSc.Vec().createWithArray(source.reshape(-1), comm=grid.comm) for source in sources
        ]
        self._solution = self.operator.mat.createVecRight()
        self.ksp = PETSc.KSP().create(grid.comm)
        self.builds = self.iterations = self._solves = 0
        with options() as given:
            try:
                self._configure(given)
            except PETSc.Error as error:
                raise _refused_by_petsc(error, given) from None
        if self.ksp.getType() == "preonly":
            rebuild_interval = 1
        elif given.get("ksp_reuse_preconditioner", "0").lower() in ("", "1", "true", "yes"):
            rebuild_interval = rebuild_interval or 2**62
        elif "ksp_reuse_preconditioner" in given:
            rebuild_interval = 1
        build_cost = _BUILD_COST.get(self.ksp.getPC().getType(), _USUAL_BUILD_COST)
        self._rule = RebuildRule(build_cost, rebuild_interval)

    def _configure(self, given: Mapping[str, str]) -> None:
        """Set what depends on the choice of method. Options come last, and override all of it."""
        method = given["ksp_type"]
        self.ksp.setOperators(self.operator.mat)
        self.ksp.setType(method)
        self.ksp.setInitialGuessNonzero(method != "preonly")
        if method in _TRUE_RESIDUAL and "ksp_pc_side" not in given:
            self.ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        self.ksp.setFromOptions()

    def solve(self, C: Array, pressures: Array, aside: bool = False) -> int:
        """Fill `pressures`, ghosts included, and return the iterations of all loads.

        A solve `aside` leaves no trace in the guess or the preconditioner of later ones.
        """
        guess = self._guess
        with self._options() as given:
            with stage("Assembly"):
                self.operator.refill(C, self._sources, guess.bases, guess.depth, guess.products)
            with stage("Pressure"):
                try:
                    iterations = self._solve_loads(pressures, aside)
                except PETSc.Error as error:
                    if self._solves == 0:
                        raise _refused_by_petsc(error, given) from None
                    raise NumericalError(f"PETSc failed: {explain(error)}. {_REMEDY}") from None
        self._solves += 1
        self.iterations += iterations
        if not aside:
            self._rule.record(iterations / len(pressures))
        return iterations

    def _solve_loads(self, pressures: Array, aside: bool) -> int:
        builds = self.builds
        if builds == 0 or (self._rule.is_due() and not aside):
            self._build_preconditioner()
        total = 0
        for load, pressure in enumerate(pressures):
            iterations, failure = self._iterate(load)
            if failure and self.builds == builds:
                self._build_preconditioner()
                more, failure = self._iterate(load)
                iterations += more
            if failure:
                raise NumericalError(
                    f"the pressure solve did not converge, even with a fresh preconditioner "
                    f"({failure}). {_REMEDY}"
                )
            if iterations:  # flexible methods let the constant drift
                self.operator.null_space.remove(self._solution)
            pressure[OWNED] = self._solution.array_r.reshape(self._grid.block_shape)
            self._grid.exchange(pressure)
            if (
                iterations and not aside
            ):  # otherwise it is a combination of what the guess already has
                self._guess.remember(load, pressure)
            total += iterations
        return total

    def _build_preconditioner(self) -> None:
        self.ksp.getPC().setReusePreconditioner(False)
        self.ksp.setOperators(self.operator.mat)
        self.ksp.setUp()
        self.ksp.getPC().setReusePreconditioner(True)
        self.builds += 1
        if self.ksp.getType() != "preonly":  # whose factors serve one matrix only
            self._rule.restart()

    def _iterate(self, load: int) -> tuple[int, str]:
        """The iterations, and why they failed if they did. A failing KSP returns normally."""
        self._guess.write(load, self._solution.array.reshape(self._grid.block_shape))
        self.ksp.solve(self._right_sides[load], self._solution)
        iterations, reason = self.ksp.getIterationNumber(), self.ksp.getConvergedReason()
        if reason < 0:
            return iterations, f"{_REASONS.get(reason, reason)} after {iterations} iterations"
        if reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS:  # it has not looked at the residual
            return iterations, self._check_residual(self._right_sides[load])
        return iterations, ""

    def _check_residual(self, source: "PETSc.Vec") -> str:
        residual = source.duplicate()
        self.operator.mat.mult(self._solution, residual)
        residual.axpy(-1.0, source)
        left, allowed = residual.norm(), max(self.ksp.rtol, 1e-8) * source.norm()
        residual.destroy()
        return "" if np.less_equal(left, allowed) else f"a residual of {left:.1e} was left"

    def close(self) -> None:
        for each in (self.ksp, self._solution, *self._right_sides):
            each.destroy()
        self.operator.close()


_REMEDY = (
    "Lower -dt, raise -ksp_max_it or -ksp_rtol, or try another solver, such as -preset geometric."
)


def _refused_by_petsc(error: Exception, given: Mapping[str, str]) -> InputError:
    names = ("ksp_type", "pc_type", "pc_factor_mat_solver_type")
    solver = " ".join(f"-{name} {given[name]}" for name in names if name in given)
    return InputError(
        f"this PETSc cannot set up the solver ({solver}): {explain(error).rstrip('.')}. Correct the "
        "option; if PETSc was built without that package, use -preset gamg or -preset geometric."
    )
