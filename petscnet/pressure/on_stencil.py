"""The two Krylov methods that go with `geometric`, on the stencil itself and without a matrix.

They are flexible CG, and GCR with a restart of 1, as the context of a KSPPYTHON. Unlike PETSc's
they solve a bundle of loads at once, skip the cells outside the domain, and take two passes over
the vectors and one reduction in an iteration.
"""

import math
import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from petscnet.pressure.operator import PressureOperator
from petscnet.pressure.solution import Solution
from petscnet.runtime.bundles import ROUGH, LoadGroup, by_load
from petscnet.runtime.jit import Exact, Rough, RoughStack, lane_kernel
from petscnet.runtime.lanes import double, load
from petscnet.runtime.memory import Workspace, large_zeros
from petscnet.runtime.packs import Cells, store_where
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import PETSc, event
from petscnet.settings.resolve import belongs_to_launch

_PATIENCE = {"cg": 100, "gcr": 20}  # iterations, after which PETSc's own methods take over
_LIGHT_CYCLES = 4  # a solve that needs more is one that needs the smoother
_ROUGH_FALL = 1e-3  # of the residual, beyond which single precision does not follow it
_SETS_PETSCS_METHOD = re.compile(
    "mat_|ksp_(?!(type|rtol|atol|max_it|reuse_preconditioner|f?gmres_.*)$)"
)
_REASON = PETSc.KSP.ConvergedReason


def suits_stencil(stencil_name: str, options: Mapping[str, str]) -> bool:
    """Only options that a run stores count. Monitors and viewers are not among them."""
    wanted = {
        "ksp_type": "cg" if stencil_name == "symmetric" else "gcr",
        "pc_type": "python",
        "pc_python_type": "petscnet.pressure.Geometric",
    }
    stored = (name for name in options if not belongs_to_launch(name))
    return wanted.items() <= options.items() and not any(map(_SETS_PETSCS_METHOD.match, stored))


class OnStencil:
    """The run's solves go through KSPSolve, but work in their `Solution` and not in its Vecs.

    Those have the first load's values if anything watches, and otherwise take no memory.
    """

    def __init__(
        self, operator: PressureOperator, ksp: "PETSc.KSP", options: Mapping[str, str]
    ) -> None:
        self._operator, self._stencil, self._grid = (
            operator,
            operator.stencil,
            operator.stencil.grid,
        )
        self._ksp, self._method = ksp, options["ksp_type"]
        self._shows_matrix = any(re.match("mat_view|ksp_view_.*mat", name) for name in options)
        self._shows_vectors = any(
            name.startswith(("ksp_monitor_", "ksp_view_")) for name in options
        )
        count = math.prod(self._grid.block_shape)
        self._b, self._x = (
            PETSc.Vec().createWithArray(large_zeros((count,)), comm=self._grid.comm)
            for _ in range(2)
        )
        self._for_bundles: Workspace | None = None
        self._task: tuple[Solution, float, float] | None = None
        self.context = _Context(self)

    def mat(self) -> "PETSc.Mat":
        return self._operator.assembled() if self._shows_matrix else self._operator.shell()

    def solve(self, solution: Solution, residual: float, allowed: float) -> tuple[int, str]:
        """Returns the iterations of all its loads, and why they failed."""
        if self._shows_matrix:
            self.mat()
        self._task = solution, residual, allowed
        try:
            self._show(solution.loads.source, self._b)
            self._ksp.solve(self._b, self._x)
        finally:
            self._task = None
        failure = "" if self._ksp.reason > 0 else "too large a residual"
        return self._ksp.its * solution.loads.count, failure

    confirm = solve  # of a guess that has passed, for monitors and viewers: it takes no iteration

    def solve_for_petsc(self, b: "PETSc.Vec", x: "PETSc.Vec") -> None:
        """Within KSPSolve: the run's own task, or else a user's vectors."""
        if self._task:
            self._iterate(*self._task, min(_PATIENCE[self._method], self._ksp.max_it))
            return
        grid, ksp, inside = self._grid, self._ksp, self._grid.in_domain
        given, source = b.array_r.reshape(grid.block_shape), grid.zeros()
        mean = total(grid.comm, given[inside].sum())[0] / grid.inside_count
        source[grid.owned] = (given - mean * self._stencil.is_singular) * inside
        solution = Solution(self._stencil, LoadGroup(source, 1, 1.0, 1.0))
        solution.pressure[...] = grid.with_ghosts(x.array_r.reshape(grid.block_shape) * inside)
        self._iterate(solution, None, max(ksp.rtol * b.norm(), ksp.atol), ksp.max_it)
        found = np.where(inside, solution.pressure[grid.owned], given / self._stencil.weakest_link)
        x.array[:] = found.ravel()

    def _iterate(self, solution: Solution, norm: float | None, allowed: float, most: int) -> None:
        """`norm` is that of the residual, if it is known."""
        ksp, is_rough = self._ksp, solution.increment.dtype == ROUGH
        if is_rough and not self._for_bundles:
            self._for_bundles = Workspace(self._grid.zeros(5, dtype=ROUGH))
        workspace = (self._for_bundles if is_rough else None) or self._operator.workspace
        ksp.its, C = 0, self._operator.conductivity
        with workspace.borrow() as planes:
            while True:
                square = self._stencil.residual(
                    C, solution.loads.source, solution.pressure, planes[0]
                )
                norm = math.sqrt(total(self._grid.comm, square)[0]) if norm is None else norm
                if ksp.its == 0:
                    self._report(solution, norm)
                target = max(allowed, _ROUGH_FALL * norm * is_rough)
                norm = self._reduce(solution, planes, norm, target, most)
                if not allowed < norm <= target:
                    break
                norm = None
        ksp.reason = _REASON.CONVERGED_RTOL if norm <= allowed else _REASON.DIVERGED_MAX_IT

    def _reduce(
        self, solution: Solution, planes: NDArray, norm: float, target: float, most: int
    ) -> float:
        """Iterate until the residual's `norm` reaches the `target`, and return it.

        With z = M⁻¹r and w = Az, the direction is d = z + βd and its image q = w + βq. All inner
        products with those follow from the ones with z and w, so one reduction gives them.
        """
        ksp, stencil, C = self._ksp, self._stencil, self._operator.conductivity
        (r, z, w, q, _), level = planes[:5], ksp.getPC().getPythonContext().finest
        qq = qr = curvature = 0.0
        while norm > target and ksp.its < most:
            with event("MultigridCycle"):
                level.cycle(planes[:3], is_symmetric=ksp.its >= _LIGHT_CYCLES)
            self._grid.exchange(z)
            sums = stencil.multiply(C, z, r, q if curvature else None, w)
            z_sum, zw, zr, ww, wr, rr, zq, wq = sums
            if rr <= target**2:  # the guess was better than its bound
                return math.sqrt(rr)
            beta = -zq / curvature if curvature else 0.0
            qq, qr = ww + 2 * beta * wq + beta**2 * qq, wr + beta * qr
            curvature = (zw + beta * zq) * stencil.is_symmetric
            gain, cost = (zr, curvature) if stencil.is_symmetric else (qr, qq)
            if not 0 < cost < math.inf:
                return math.inf
            alpha = gain / cost
            norm = math.sqrt(abs(rr - 2 * alpha * qr + alpha**2 * qq) + 1e-14 * rr)
            qr -= alpha * qq
            mean = z_sum / self._grid.inside_count if solution.is_levelled else 0.0
            steps = alpha, beta, mean, norm > target, stencil.is_symmetric
            _advance(*steps, self._grid.packed, planes, solution.pressure, solution.increment)
            ksp.its += 1
            self._report(solution, norm)
        return norm

    def _report(self, solution: Solution, norm: float) -> None:
        self._ksp.norm = norm
        self._ksp.logConvergenceHistory(norm)
        self._show(solution.pressure, self._x)
        self._ksp.monitor(self._ksp.its, norm)

    def _show(self, field: NDArray, vector: "PETSc.Vec") -> None:
        if self._task and (self._shows_vectors or self._ksp.getMonitor()):
            vector.array[:] = by_load(field)[0][self._grid.owned].ravel()

    def describe(self) -> str:
        name = "flexible CG" if self._stencil.is_symmetric else "GCR with a restart of 1"
        return f"-ksp_type {self._method}: {name}, on the stencil, for bundles of loads"

    def close(self) -> None:
        self._b.destroy()
        self._x.destroy()
        self._for_bundles = None


class _Context:
    """What PETSc calls."""

    def __init__(self, method: OnStencil) -> None:
        self._method = method

    def solve(self, ksp: "PETSc.KSP", b: "PETSc.Vec", x: "PETSc.Vec") -> None:
        self._method.solve_for_petsc(b, x)

    def view(self, ksp: "PETSc.KSP", viewer: "PETSc.Viewer") -> None:
        if viewer.getType() == "ascii":
            viewer.printfASCII(f"{self._method.describe()}\n")


@lane_kernel
def _advance(
    alpha: float,
    beta: float,
    mean_of_z: float,
    goes_on: bool,
    keeps_direction: bool,
    cells: Cells,
    planes: RoughStack,
    p: Exact,
    increment: Rough,
) -> None:
    """p += αd, ghosts included. The rest is for the next iteration, if the solve `goes_on`."""
    r, z, w, q, d = planes[0], planes[1], planes[2], planes[3], planes[4]
    for i in cells.wide_packs:
        inside, own = load(cells.inside, i), load(cells.own, i)
        direction = double(load(z, i)) - mean_of_z
        if beta:
            direction += beta * double(load(d, i))
        store_where(inside, p, i, load(p, i) + alpha * direction)
        store_where(inside, increment, i, load(increment, i) + alpha * direction)
        if goes_on:
            image = load(w, i) + beta * load(q, i) if beta else load(w, i)
            store_where(own, r, i, load(r, i) - alpha * image)
            if keeps_direction:
                store_where(own, q, i, image)
                store_where(inside, d, i, direction)
