"""The numerical objects of a run, put together from its options or its checkpoint."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
from mpi4py import MPI

from petscnet.errors import InputError
from petscnet.grid import OWNED, Array, Grid, choose_processes
from petscnet.inputs.fields import Sampler
from petscnet.inputs.loads import balanced_sources, supplies_from
from petscnet.inputs.problem import load_problem
from petscnet.inputs.sources import inflow
from petscnet.memory import Scratch, return_freed_memory
from petscnet.models import MODELS
from petscnet.models.base import Cost
from petscnet.output.checkpoint import Checkpoint
from petscnet.output.copies import Copies
from petscnet.output.layout import COMPONENTS
from petscnet.output.recorder import Moment
from petscnet.pressure.operator import PressureOperator
from petscnet.pressure.solver import PressureSolver
from petscnet.schemes.adaptive import Adaptive
from petscnet.schemes.adi import Adi
from petscnet.schemes.system import State, System, Workspace
from petscnet.simulation import costs
from petscnet.simulation.launch import Launch
from petscnet.simulation.provenance import Provenance

_SCHEMES = {"adi": Adi, "adaptive": Adaptive}


class Computation:
    """Builds the scheme, and turns its state into what the recorder stores."""

    def __init__(
        self,
        launch: Launch,
        comm: MPI.Comm,
        cost: Cost | None,
        cleanup: ExitStack,
        warn: Callable[[str], None],
    ) -> None:
        self._settings = settings = launch.settings
        self._checkpoint = checkpoint = launch.checkpoint
        self.changes: list[dict[str, Any]] = checkpoint.progress["changes"] if checkpoint else []
        costs.check_cost(cost, settings, checkpoint)
        if cost:
            costs.check_agreement(cost, comm, warn)
        self.cost_table = costs.tabulate(cost)
        processes = choose_processes(settings.N, comm.size, launch.petsc)
        with launch.petsc_options():
            self.grid = grid = Grid(comm, settings.N, settings.size, processes)
        cleanup.callback(grid.close)

        sampler, self.provenance = Sampler(grid), Provenance(launch, grid, warn)
        problem = load_problem(settings, sampler, self.provenance.kept_fields(), warn)
        if checkpoint:
            self._check_same_domain(checkpoint)
        if launch.folder:
            self.copies = cleanup.enter_context(closing(Copies(launch.folder.inputs, grid)))
            self.stored_settings = self.provenance.take_copies(sampler, self.copies)
        sources = balanced_sources(problem.supplies, settings, grid)
        self.inflows = [inflow(source, grid) for source in sources]
        self._supplies = supplies_from(sources, problem.supplies, settings, grid)
        r, u = (
            _one_row_if_uniform(grid.with_ghosts(problem.r), grid),
            grid.with_ghosts(problem.start),
        )
        del problem, sampler

        symmetric = settings.stencil == "symmetric"
        workspace = Workspace(grid)
        with launch.petsc_options():
            operator = PressureOperator(grid, r, symmetric, Scratch(workspace.planes))
        solver = PressureSolver(operator, sources, settings.rebuild_interval, launch.petsc_options)
        cleanup.callback(solver.close)
        model = MODELS[settings.model](settings, grid.inside, workspace.rate, cost)
        self.system = cleanup.enter_context(
            closing(System(settings, grid, model, solver, sources, workspace, warn))
        )
        state = State(u, grid.zeros(len(sources)))
        if checkpoint:
            state.step, state.time = checkpoint.step, checkpoint.time
        self.scheme = _SCHEMES[settings.scheme](self.system, state)

    def _check_same_domain(self, checkpoint: Checkpoint) -> None:
        grid = self.grid
        before = checkpoint.read(["mask"], grid)[0] if "mask" in checkpoint.datasets else 1
        if grid.comm.allreduce(bool(np.any(grid.inside[OWNED] != before)), MPI.LOR):
            raise InputError(
                "-resume cannot change -domain. Start a new run from this one, with -initial."
            )

    def solve_first_state(self) -> None:
        return_freed_memory()
        state = self.scheme.state
        self.system.complete(state, state.u)

    def release_solver(self) -> None:
        """After the last step. The final picture then adds nothing to the peak of memory."""
        self.system.pressure.close()
        return_freed_memory()

    def recall(self, options_changed: bool) -> None:
        """Give the scheme back what it knew at the checkpoint."""
        if checkpoint := self._checkpoint:
            progress, state = checkpoint.progress, self.scheme.state
            state.dt = progress["dt"]
            if not options_changed and progress["change"] is not None:
                state.change = progress["change"]
            if progress["scheme"] == self._settings.scheme:
                names = checkpoint.numbered("memory")
                planes = self.grid.with_ghosts(checkpoint.read(names, self.grid)) if names else None
                self.scheme.recall(progress["memory"], planes, options_changed)

    def moment(self, time: float | None = None) -> Moment:
        state = self.scheme.state if time is None else self.scheme.state_at(time)
        fields = dict(zip(COMPONENTS[self._settings.model], state.u[OWNED], strict=True))
        return Moment(state.step, state.time, fields | {"pressure": state.mean_pressure()})

    def restart_data(self) -> tuple[dict[str, Any], dict[str, Array]]:
        state, (numbers, planes) = self.scheme.state, self.scheme.memory()
        progress = {
            "scheme": self._settings.scheme,
            "memory": numbers,
            "dt": state.dt,
            "change": None if np.isnan(state.change) else state.change,
            "own_cost": self.system.model.cost is not None,
            "cost_table": self.cost_table,
            "origins": self.provenance.origins,
            "changes": self.changes,
        }
        fields = {"r": np.broadcast_to(self.system.r, self.grid.inside.shape)[OWNED]}
        fields |= {f"source_{k}": supply for k, supply in enumerate(self._supplies())}
        return progress, fields | {f"memory_{k}": plane[OWNED] for k, plane in enumerate(planes)}


def _one_row_if_uniform(r: Array, grid: Grid) -> Array:
    if grid.is_masked or np.any((r != r[1, 1]) & (grid.inside > 0)):
        return r
    return np.full((1, r.shape[1]), r[1, 1])
