"""The two Krylov methods that go with `geometric`, on the stencil itself and without a matrix.

They are the flexible form of CG, and GCR with a restart of 1. Unlike PETSc's they spare the
matrix's memory and most passes over the vectors, and skip the cells outside the domain.
"""

import math
import re
from collections.abc import Mapping

from petscnet.pressure.multigrid.geometric import Geometric
from petscnet.runtime.jit import Field, lane_kernel
from petscnet.runtime.lanes import lane_sum, load, where
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells, store_where
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import PETSc, event
from petscnet.space.stencil import Stencil

_PATIENCE = {"cg": 100, "gcr": 20}  # iterations, after which PETSc's own methods take over
_LIGHT_CYCLES = 4  # a solve that needs more is one that needs the smoother
_NEEDS_PETSC = re.compile(
    "mat_|pc_view|ksp_(?!(type|rtol|atol|max_it|reuse_preconditioner|f?gmres_.*)$)"
)


def suits_stencil(stencil: Stencil, options: Mapping[str, str]) -> bool:
    method = "cg" if stencil.is_symmetric else "gcr"
    wanted = {
        "ksp_type": method,
        "pc_type": "python",
        "pc_python_type": "petscnet.pressure.Geometric",
    }
    return wanted.items() <= options.items() and not any(map(_NEEDS_PETSC.match, options))


class OnStencil:
    """`ksp` has the tolerances and the multigrid. It works in five `planes`, during a solve."""

    def __init__(self, stencil: Stencil, ksp: "PETSc.KSP", planes: Array) -> None:
        self._stencil, self._ksp, self._planes = stencil, ksp, planes
        self._multigrid: Geometric = ksp.getPC().getPythonContext()
        self._patience = _PATIENCE[ksp.getType()]

    def build_preconditioner(self, C: Array) -> None:
        with event("MultigridSetUp"):
            self._level = self._multigrid.build(self._stencil, C, self._planes)

    def solve(self, C: Array, source: Array, allowed: float, pressure: Array) -> tuple[int, str]:
        """Improve a `pressure` that has its ghosts. Returns the iterations, and why they failed."""
        stencil, grid, level = self._stencil, self._stencil.grid, self._level
        r, z, image, cells = level.b, level.x, self._planes[3], grid.packed
        direction = self._planes[4] if stencil.is_symmetric else z
        square, cost = stencil.multiply(C, pressure, source, r, subtracts=True)[0], 0.0
        for count in range(most := min(self._patience, self._ksp.max_it)):
            if math.sqrt(square) <= allowed:
                return count, ""
            with event("MultigridCycle"):
                level.cycle(is_symmetric=count >= _LIGHT_CYCLES)
            if stencil.is_symmetric:
                beta = -total(grid.comm, _dot(image, z, cells))[0] / cost if count else 0.0
                _turn(z, beta, cells, direction)
            grid.exchange(direction)
            images, with_r, curvature, descent = stencil.multiply(C, direction, r, image)
            gain, cost = (descent, curvature) if stencil.is_symmetric else (with_r, images)
            if not 0 < cost < math.inf:
                return count, "a breakdown"
            (square,) = total(
                grid.comm, _advance(gain / cost, direction, image, cells, pressure, r)
            )
        return most, "" if math.sqrt(square) <= allowed else "too large a residual"


@lane_kernel
def _dot(x: Field, y: Field, cells: Cells) -> float:
    result = 0.0
    for i in cells.packs:
        result += where(load(cells.own, i), load(x, i) * load(y, i), 0.0)
    return lane_sum(result)


@lane_kernel
def _turn(z: Field, beta: float, cells: Cells, direction: Field) -> None:
    for i in cells.packs:
        kept = beta * load(direction, i) if beta else 0.0
        store_where(load(cells.own, i), direction, i, load(z, i) + kept)


@lane_kernel
def _advance(
    alpha: float, direction: Field, image: Field, cells: Cells, p: Field, r: Field
) -> float:
    """p keeps its ghosts. Returns Σ r²."""
    square = 0.0
    for i in cells.wide_packs:
        own, rest = load(cells.own, i), load(r, i) - alpha * load(image, i)
        store_where(load(cells.inside, i), p, i, load(p, i) + alpha * load(direction, i))
        store_where(own, r, i, rest)
        square += where(own, rest * rest, 0.0)
    return lane_sum(square)
