"""What some of PETSc's solvers need beyond the matrix, and those that cannot be served."""

from collections.abc import Mapping

import numpy as np

from petscnet.mesh.grid import Grid
from petscnet.runtime.errors import InputError
from petscnet.runtime.petsc import PETSc

# Cells of a rank's block on the coarsest level. With 2, SOR would invert the singular block whole.
_NARROWEST = 3
_FAIL_IN_PARALLEL = {
    "eisenstat": "crashes PETSc when it is given our matrix on several ranks",
    "mpi": "is for serial programs, and spreads their solves over the ranks",
}


def prepare(ksp: "PETSc.KSP", grid: Grid, options: Mapping[str, str]) -> None:
    """Before the KSP reads its options."""
    if options["pc_type"] == "mg":
        _give_levels(ksp, grid, options)
    if options["pc_type"] in _FAIL_IN_PARALLEL and grid.comm.size > 1:
        raise InputError(
            f"-pc_type {options['pc_type']} {_FAIL_IN_PARALLEL[options['pc_type']]}. Run on one "
            "rank, or choose another preconditioner."
        )


def _give_levels(ksp: "PETSc.KSP", grid: Grid, options: Mapping[str, str]) -> None:
    """PETSc's multigrid halves the DMDA. Each cell has to lie in a coarse cell of the same rank."""
    widths, most = np.concatenate([np.diff(cuts) for cuts in grid.blocks.cuts]), 1
    while not np.any(widths % 2**most) and widths.min() >= _NARROWEST * 2**most:
        most += 1
    asked = options.get("pc_mg_levels", str(max(most, 2)))
    if not (asked.isdigit() and 2 <= int(asked) <= most):
        sides = ", ".join(map(str, sorted(set(widths.tolist()))))
        raise InputError(
            f"-pc_type mg with {asked} levels halves each rank's block once for every level but "
            f"the first, and blocks with sides of {sides} cells allow "
            f"{f'2 to {most} levels' if most > 1 else 'no coarse level'}. Choose an -N with more "
            "factors of 2, or use -preset geometric, which takes any grid and any -domain."
        )
    pc, fine = ksp.getPC(), grid.da_with_scatters()
    pc.setType("mg")
    pc.setMGLevels(int(asked))
    made = []
    for level in range(int(asked) - 1, 0, -1):
        halves = [each // 2 for each in fine.getOwnershipRanges()]
        coarse = grid.new_da(grid.comm, tuple(n // 2 for n in fine.getSizes()), halves)
        coarse.setInterpolationType(PETSc.DMDA.InterpolationType.Q0)
        interpolation, scaling = coarse.createInterpolation(fine)
        pc.setMGInterpolation(level, interpolation)
        made += [coarse, interpolation, scaling]
        fine = coarse
    for each in (pc, *made):
        each.destroy()  # our references; the KSP keeps its own
