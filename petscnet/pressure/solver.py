"""A pressure solve: the guess, then a Krylov method if need be, and its retries."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np

from petscnet.pressure.guess import PressureGuess
from petscnet.pressure.krylov import Krylov
from petscnet.pressure.on_matrix import OnMatrix
from petscnet.pressure.on_stencil import OnStencil, suits_stencil
from petscnet.pressure.rebuild import RebuildRule
from petscnet.runtime.errors import InputError, NumericalError
from petscnet.runtime.memory import Array, Workspace
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import PETSc, explain, stage
from petscnet.space.stencil import Stencil

# Holds the run's options in PETSc's database for a while, and gives them.
PetscOptions = Callable[[], AbstractContextManager[Mapping[str, str]]]

# Options that watch the KSP or change its test. With one of them it is called at every step.
_WANTS_EVERY_SOLVE = re.compile(
    "ksp_(monitor|view|converge|guess|min_it|norm_type|pc_side)|mat_view"
)
_LOOSE = 1e-6  # a tighter -ksp_rtol may be all that round-off allows
_REMEDY = (
    "Lower -dt, raise -ksp_max_it or -ksp_rtol, or change the solver: -preset geometric, "
    "gamg_anisotropic or hypre."
)


class PressureSolver:
    """Solves A p = S for each load, with one operator and one preconditioner.

    The `sources` have ghosts. It borrows the `workspace` for the length of each solve.
    """

    def __init__(
        self,
        stencil: Stencil,
        sources: Array,
        workspace: Workspace,
        rebuild_interval: int,
        options: PetscOptions,
    ) -> None:
        self._stencil, self._sources = stencil, sources
        self._workspace, self._options = workspace, options
        self._guesses = [PressureGuess(stencil, source) for source in sources]
        self.builds = self.iterations = self._solves = 0
        self._last_guess_passed = False
        self.on_matrix: OnMatrix | None = None
        with options() as given, workspace.borrow() as planes:
            self._krylov = Krylov(stencil.grid.comm, given)
            self.ksp = self._krylov.ksp
            if not suits_stencil(stencil, given):
                self.on_matrix = OnMatrix(stencil, self._krylov, planes)
            try:
                self._krylov.configure()
            except PETSc.Error as error:
                self.close()
                raise _refused_by_petsc(error, given) from None
            self._method = self.on_matrix or OnStencil(stencil, self.ksp, planes)
        self._rule = RebuildRule(rebuild_interval, given)
        self._is_direct = self.ksp.getType() == "preonly"
        self._trusts_guess = self.ksp.getInitialGuessNonzero() and not any(
            map(_WANTS_EVERY_SOLVE.match, given)
        )
        self._given_rtol = self.ksp.rtol
        self.follow_sources()

    def solve(self, C: Array, pressures: Array, aside: bool = False) -> int:
        """Fill `pressures`, ghosts included, and return the iterations of all loads.

        A solve `aside` leaves no trace in the guess or the preconditioner of later ones.
        """
        if self.on_matrix:
            self.on_matrix.operator.conductivity = None
        self._is_fresh, iterations = False, 0
        with stage("Pressure"), self._workspace.borrow() as planes:
            for load, (guess, pressure) in enumerate(zip(self._guesses, pressures, strict=True)):
                if self._source_norms[load] == 0 and self._solves:
                    pressure[...] = 0.0
                    continue
                residual = guess.write(C, pressure)
                # Often the guess passes the KSP's own test, and then nothing more is needed.
                if self._solves and self._trusts_guess and residual < self._allowed(load):
                    continue
                if count := self._solve_load(C, load, pressure, residual, aside, planes):
                    iterations += count
                    guess.settle(pressure, remembers=not aside)
        self._solves += 1
        self.iterations += iterations
        if not aside:
            self._rule.record(iterations / len(pressures))
            self._last_guess_passed = iterations == 0
        return iterations

    def follow_sources(self) -> None:
        """After their arrays have been changed."""
        squares = total(self._stencil.grid.comm, [np.vdot(each, each) for each in self._sources])
        self._source_norms = [math.sqrt(each) if each > 1e-200 else 0.0 for each in squares]
        for guess, norm in zip(self._guesses, self._source_norms, strict=True):
            guess.scale_to(norm)

    def tighten(self, rtol: float) -> None:
        """From now on, solve to the smaller of `rtol` and -ksp_rtol."""
        self.ksp.rtol = min(rtol, self._given_rtol)

    def _allowed(self, load: int) -> float:
        return max(self.ksp.rtol * self._source_norms[load], self.ksp.atol)

    @contextmanager
    def _halving(self, load: int, residual: float) -> Iterator[None]:
        """A pressure that only just passes makes a poor guess, and the next step solves again."""
        rtol, allowed = self.ksp.rtol, self._allowed(load)
        pays = self.on_matrix and self._last_guess_passed and rtol >= _LOOSE
        if pays and allowed <= residual < 2 * allowed:
            self.ksp.rtol *= residual / (2 * allowed)
        try:
            yield
        finally:
            self.ksp.rtol = rtol

    def _solve_load(
        self, C: Array, load: int, pressure: Array, residual: float, aside: bool, planes: Array
    ) -> int:
        builds = self._is_direct or self.builds == 0 or (self._rule.is_due() and not aside)
        problem, iterations = (C, self._sources[load], self._allowed(load), pressure), 0
        while True:
            with self._options() if self.on_matrix else nullcontext({}) as given:
                try:
                    if builds and not self._is_fresh:
                        self._method.build_preconditioner(C)
                        self._is_fresh, self.builds = True, self.builds + 1
                        self._rule.restart()
                    with self._halving(load, residual):
                        count, failure = self._method.solve(*problem)
                except PETSc.Error as error:
                    if self._solves == 0:
                        raise _refused_by_petsc(error, given) from None
                    raise NumericalError(f"PETSc failed: {explain(error)}. {_REMEDY}") from None
            iterations, builds = iterations + count, True
            if not failure:
                return iterations
            if self._is_fresh and self.on_matrix:
                raise NumericalError(
                    f"the pressure solve did not converge, even with a fresh preconditioner "
                    f"({failure} after {count} iterations). {_REMEDY}"
                )
            if self._is_fresh:  # PETSc's methods have longer memories
                self._method = self.on_matrix = OnMatrix(self._stencil, self._krylov, planes)
                self._is_fresh = False

    def close(self) -> None:
        """This frees the planes too, which makes room for a finished run's picture."""
        self.ksp.destroy()
        self._guesses.clear()
        vars(self).pop("_method", None)
        if self.on_matrix:
            self.on_matrix.close()


def _refused_by_petsc(error: Exception, given: Mapping[str, str]) -> InputError:
    names = ("ksp_type", "pc_type", "pc_factor_mat_solver_type")
    solver = " ".join(f"-{name} {given[name]}" for name in names if name in given)
    return InputError(
        f"this PETSc cannot set up the solver ({solver}): {explain(error).rstrip('.')}. "
        "Correct the option; if PETSc lacks that package, use -preset gamg or -preset geometric."
    )
