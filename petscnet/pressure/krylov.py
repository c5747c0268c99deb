"""The KSP: our defaults under the user's options, and no more memory than it needs."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext

from petscnet.memory import return_freed_memory
from petscnet.petsc import PETSc, set_gcr_restart
from petscnet.settings.values import switch

# These can test the true residual. PETSc's default for some is the preconditioned one, with which
# -ksp_rtol would mean something else for every preconditioner.
_TRUE_RESIDUAL = ("cg", "fcg", "gmres", "lgmres", "bcgs", "richardson", "pipecg", "groppcg")
# Each direction that GCR keeps costs 16 bytes a cell, and most solves take one or two iterations.
# So it starts with a short restart, and moves on to these longer ones when it struggles.
_RESTARTS = (1, 6, 30)
_CYCLES_OF_A_STRUGGLE = 20
# With one of these options GAMG's aggregates depend on the matrix's values, not only its pattern.
_WEIGHS_THE_GRAPH = re.compile("pc_gamg_(threshold|type|.*filter|mat_coarsen)|mat_coarsen")


class Krylov:
    """Create it, and build its preconditioner, with the run's options in PETSc's database."""

    def __init__(self, mat: "PETSc.Mat", options: Mapping[str, str]) -> None:
        self._mat, self._options = mat, options
        self.ksp = PETSc.KSP().create(mat.comm)
        self._restarts: tuple[int, ...] = ()
        if options["ksp_type"] == "gcr" and "ksp_gcr_restart" not in options:
            self._restarts = _RESTARTS if options["pc_type"] == "python" else _RESTARTS[1:]
        self._has_built = False

    def configure(self) -> None:
        """Set what depends on the choice of method. Options come last, and override all of it."""
        method = self._options["ksp_type"]
        self.ksp.setOperators(self._mat)
        self.ksp.setType(method)
        self.ksp.setInitialGuessNonzero(method != "preonly")
        if self._restarts:
            set_gcr_restart(self.ksp, self._restarts[0])
        if method in _TRUE_RESIDUAL and "ksp_pc_side" not in self._options:
            self.ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        self.ksp.setFromOptions()

    def build_preconditioner(self) -> None:
        """GAMG's set-up is a run's peak of memory, so all that can makes way for it."""
        pc, reuse = self.ksp.getPC(), self._options["pc_gamg_reuse_interpolation"]
        starts_afresh = pc.getType() == "gamg" and not (self._has_built and switch(reuse))
        if starts_afresh and self._has_built:
            pc.destroy()
            pc.create(self._mat.comm).setFromOptions()
            self._free_vectors(pc)
            return_freed_memory()
        pc.setReusePreconditioner(False)
        self.ksp.setOperators(self._mat)
        is_by_pattern = starts_afresh and not any(map(_WEIGHS_THE_GRAPH.match, self._options))
        with _declared_symmetric(self._mat) if is_by_pattern else nullcontext():
            pc.setUp()
        pc.setReusePreconditioner(True)
        pc.destroy()  # our reference, not the KSP's
        if starts_afresh:
            return_freed_memory()
        self._has_built = True

    def adapt_restart(self, iterations: int, failed: bool) -> bool:
        """After a solve, lengthen the restart if that would help. Returns whether it did."""
        if len(self._restarts) < 2:
            return False
        if not failed and iterations <= _CYCLES_OF_A_STRUGGLE * self._restarts[0]:
            return False
        self._restarts = self._restarts[-1:] if failed else self._restarts[1:]
        pc = self.ksp.getPC()
        self._free_vectors(pc)
        pc.destroy()
        set_gcr_restart(self.ksp, self._restarts[0])
        return True

    def _free_vectors(self, pc: "PETSc.PC") -> None:
        """Reset the KSP, and leave it with `pc`, which a plain reset would empty."""
        stand_in = PETSc.PC().create(self._mat.comm)
        self.ksp.setPC(stand_in)
        self.ksp.reset()
        self.ksp.setPC(pc)
        stand_in.destroy()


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
