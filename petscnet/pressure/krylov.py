"""The KSP: our defaults under the user's options, and no more memory than it needs."""

import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext

from petscnet.mesh.grid import Grid
from petscnet.pressure import petsc_types
from petscnet.runtime.memory import return_freed_memory
from petscnet.runtime.petsc import PETSc, options_in_force, set_restart
from petscnet.settings.values import switch

# These can test the true residual. PETSc's default for some is the preconditioned one, with which
# -ksp_rtol would mean something else for every preconditioner.
_TRUE_RESIDUAL = ("cg", "fcg", "gmres", "lgmres", "bcgs", "richardson", "pipecg", "groppcg")
# Each direction kept costs 16 bytes a cell, and most solves take one or two iterations. So a run
# starts with a short restart, and takes the next when a solve needs too many cycles. GCR has the
# fewest vectors, but stalls for good where the preconditioned operator is indefinite.
_LADDER = (("gcr", 1), ("fgmres", 6), ("fgmres", 50))
_CYCLES = 20
_OWN_OPTIONS = {"gcr": ("ksp_gcr",), "fgmres": ("ksp_gmres", "ksp_fgmres")}
# With one of these options GAMG's aggregates depend on the matrix's values, not only its pattern.
_WEIGHS_THE_GRAPH = re.compile("pc_gamg_(threshold|type|.*filter|mat_coarsen)|mat_coarsen")
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


class Krylov:
    """Call its methods with the run's options in PETSc's database."""

    def __init__(self, grid: Grid, options: Mapping[str, str]) -> None:
        self._grid, self._options = grid, options
        self.ksp = PETSc.KSP().create(grid.comm)
        self._rungs = _ladder(options)
        self._has_built = False

    def configure(self) -> None:
        """Set what depends on the choice of method. Options come last, and override all of it."""
        method = self._options["ksp_type"]
        self.ksp.setType(method)
        self.ksp.setInitialGuessNonzero(method != "preonly")
        self._take_rung()
        if method in _TRUE_RESIDUAL and "ksp_pc_side" not in self._options:
            self.ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        petsc_types.prepare(self.ksp, self._grid, self._options)
        self.ksp.setFromOptions()

    def use(self, context: object | None) -> None:
        """Let a Python `context` do the iterations; or with None, PETSc's method again."""
        if context:
            self.ksp.setType("python")
            self.ksp.setPythonContext(context)
        else:
            self.ksp.setType(self._options["ksp_type"])
            self._take_rung()
        # With the side on the right, PETSc would take the context's solution to be M⁻¹ of it.
        is_left = context or self._options["ksp_type"] == "cg"
        self.ksp.setPCSide(PETSc.PC.Side.LEFT if is_left else PETSc.PC.Side.RIGHT)
        self.ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        self.ksp.setInitialGuessNonzero(True)

    def build_preconditioner(self, mat: "PETSc.Mat") -> None:
        """GAMG's set-up is a run's peak of memory, so the old one and the Krylov basis go."""
        pc, reuse = self.ksp.getPC(), self._options.get("pc_gamg_reuse_interpolation", "0")
        starts_afresh = pc.getType() == "gamg" and not (self._has_built and switch(reuse))
        if starts_afresh and self._has_built:
            pc.destroy()
            self.ksp.setPC(pc.create(mat.comm))
            pc.setFromOptions()
            self._take_rung()
            return_freed_memory()
        pc.setReusePreconditioner(False)
        self.ksp.setOperators(mat)
        is_by_pattern = starts_afresh and not any(map(_WEIGHS_THE_GRAPH.match, self._options))
        with (
            _declared_symmetric(mat) if is_by_pattern else nullcontext(),
            options_in_force(_svd_thresholds(mat, self._options), {}),
        ):
            pc.setUp()
        pc.setReusePreconditioner(True)
        pc.destroy()  # our reference, not the KSP's
        if starts_afresh:
            return_freed_memory()
        self._has_built = True

    def solve(self, b: "PETSc.Vec", x: "PETSc.Vec") -> int:
        """Returns the iterations, which are -ksp_max_it at most."""
        most, iterations = self.ksp.max_it, 0
        while True:
            left = most - iterations
            allowed = min(left, _CYCLES * self._rungs[0][1]) if len(self._rungs) > 1 else left
            self.ksp.max_it = allowed
            self.ksp.solve(b, x)
            self.ksp.max_it = most
            iterations += self.ksp.its
            if allowed == left or self.ksp.its < allowed or self.has_converged():
                return iterations
            self.climb_to(self.rungs_left - 1)

    @property
    def rungs_left(self) -> int:
        return len(self._rungs)

    def climb_to(self, rungs_left: int) -> None:
        if rungs_left < len(self._rungs):
            self._rungs = self._rungs[-rungs_left:]
            self._take_rung()

    def has_converged(self) -> bool:
        """A failing KSP returns normally, and CONVERGED_ITS has not looked at the residual."""
        return bool(0 < self.ksp.reason != PETSc.KSP.ConvergedReason.CONVERGED_ITS)

    def failure(self) -> str:
        reason = self.ksp.reason
        return str(_REASONS.get(reason, reason)) if reason < 0 else "too large a residual"

    def _take_rung(self) -> None:
        """This frees the Krylov vectors. KSPReset would too, but also drops the user's viewers."""
        if self._rungs:
            (method, restart), has_guess = self._rungs[0], self.ksp.getInitialGuessNonzero()
            self.ksp.setType("richardson")
            self.ksp.setType(method)
            self.ksp.setInitialGuessNonzero(has_guess)
            set_restart(self.ksp, restart)


def _ladder(options: Mapping[str, str]) -> tuple[tuple[str, int], ...]:
    method = options["ksp_type"]
    fixing_the_method = ("ksp_error_if_not_converged", *_OWN_OPTIONS.get(method, ()))
    if any(name.startswith(fixing_the_method) for name in options):
        return ()
    if method == "gcr" and options["pc_type"] == "python":
        return _LADDER
    return _LADDER[1:] if method == "fgmres" else ()


def _svd_thresholds(mat: "PETSc.Mat", options: Mapping[str, str]) -> dict[str, str]:
    """Below what a singular value is 0, for each SVD among the solvers that has not been told.

    PETSc's 1e-12 ignores the matrix's scale. It lets the null space's round-off be inverted, and
    the constant that this adds to each direction can stall FGMRES.
    """
    types = (name for name, value in options.items() if name.endswith("pc_type") and value == "svd")
    names = {name.removesuffix("type") + "svd_zero_sing" for name in types} - set(options)
    if not names or mat.getType() == "python":  # the stencil has no entries to take an SVD of
        return {}
    round_off = sys.float_info.epsilon * mat.norm(PETSc.NormType.INFINITY)
    return dict.fromkeys(names, str(10 * round_off))


@contextmanager
def _declared_symmetric(mat: "PETSc.Mat") -> Iterator[None]:
    """GAMG then takes the graph as it is, and does not hold two more copies to add its transpose.

    Only the pattern is symmetric. Should the claim mislead PETSc, it would cost iterations but no
    accuracy, since the KSP tests the true residual.
    """
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    try:
        yield
    finally:
        mat.setOption(PETSc.Mat.Option.SYMMETRIC, False)
