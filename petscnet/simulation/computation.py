"""The numerical objects of a run, put together from its options or its checkpoint."""

import dataclasses
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from petscnet.errors import InputError
from petscnet.grid import OWNED, Array, Grid, choose_processes
from petscnet.inputs.fields import sample
from petscnet.inputs.loads import balanced_sources, supplies_from
from petscnet.inputs.problem import load_problem
from petscnet.memory import Scratch, return_freed_memory
from petscnet.models import MODELS
from petscnet.models.base import Cost
from petscnet.output.checkpoint import Checkpoint
from petscnet.output.layout import COMPONENTS
from petscnet.output.recorder import Moment
from petscnet.pressure.operator import PressureOperator
from petscnet.pressure.solver import PressureSolver
from petscnet.schemes.adaptive import Adaptive
from petscnet.schemes.adi import Adi
from petscnet.schemes.system import State, System, Workspace
from petscnet.settings.options import Settings
from petscnet.simulation.launch import Launch

_SCHEMES = {"adi": Adi, "adaptive": Adaptive}
_FIELD_OPTIONS = ("domain", "r", "source", "initial")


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
        _check_cost(cost, settings, checkpoint)
        processes = choose_processes(settings.N, comm.size, launch.petsc)
        self.grid = grid = cleanup.enter_context(
            closing(Grid(comm, settings.N, settings.size, processes))
        )

        kept = self._kept_fields(checkpoint, launch.stored) if checkpoint and launch.stored else {}
        problem = load_problem(settings, grid, kept, warn)
        if checkpoint:
            self._check_same_domain(checkpoint)
        sources = balanced_sources(problem.supplies, settings, grid)
        self._supplies = supplies_from(sources, problem.supplies, settings, grid)
        r, u = (
            _one_row_if_uniform(grid.with_ghosts(problem.r), grid),
            grid.with_ghosts(problem.start),
        )
        del problem, kept

        symmetric = settings.stencil == "symmetric"
        workspace = Workspace(grid)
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

    def _kept_fields(self, checkpoint: Checkpoint, stored: Settings) -> dict[str, Array]:
        """Inputs with unchanged options come from the checkpoint: their files may be gone."""
        grid, kept = self.grid, {}
        if "mask" in checkpoint.datasets and _same(stored.domain, self._settings.domain):
            kept["domain"] = checkpoint.read(["mask"], grid)[0]
        if _same(stored.r, self._settings.r):
            kept["r"] = checkpoint.read(["r"], grid)[0]
        if _same(stored.source, self._settings.source):
            kept["source"] = checkpoint.read(checkpoint.numbered("source"), grid)
        return kept | {"initial": checkpoint.read(list(COMPONENTS[checkpoint.model]), grid)}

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

    def storable_settings(self, folder: Path) -> tuple[Settings, dict[str, Array]]:
        """The settings with arrays and functions replaced by files in `folder`, and those files."""
        files: dict[str, Array] = {}

        def storable(option: str, field: Any, suffix: str = "") -> Any:
            if isinstance(field, tuple):
                return tuple(storable(option, each, f"_{k}") for k, each in enumerate(field))
            if field is None or isinstance(field, str | Path):
                return field
            files[f"{option}{suffix}.npy"] = (
                self.grid.inside[OWNED] if option == "domain" else sample(option, field, self.grid)
            )
            return folder / f"{option}{suffix}.npy"

        fields = {name: storable(name, getattr(self._settings, name)) for name in _FIELD_OPTIONS}
        return dataclasses.replace(self._settings, **fields), files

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
            "changes": self.changes,
        }
        fields = {"r": np.broadcast_to(self.system.r, self.grid.inside.shape)[OWNED]}
        fields |= {f"source_{k}": supply for k, supply in enumerate(self._supplies())}
        return progress, fields | {f"memory_{k}": plane[OWNED] for k, plane in enumerate(planes)}


def _one_row_if_uniform(r: Array, grid: Grid) -> Array:
    if grid.is_masked or np.any((r != r[1, 1]) & (grid.inside > 0)):
        return r
    return np.full((1, r.shape[1]), r[1, 1])


def _same(stored: Any, given: Any) -> bool:
    if isinstance(given, tuple):
        return len(stored) == len(given) and all(map(_same, stored, given))
    return isinstance(given, str | Path) and stored == given


def _check_cost(cost: Cost | None, settings: Settings, checkpoint: Checkpoint | None) -> None:
    if checkpoint and checkpoint.progress["own_cost"] and not cost:
        raise InputError(
            "-resume: this run has its own metabolic cost, which no file can hold. Resume it from "
            "Python, with the same cost=."
        )
    if not cost:
        return
    if settings.boundary == "equilibrium":
        raise InputError("-boundary equilibrium holds for the power law only. Leave out cost=.")
    probe = np.array([0.5, 1.0])
    try:
        if not np.shape(cost.value(probe)) == np.shape(cost.slope(probe) + probe) == probe.shape:
            raise ValueError("its result has another shape")
    except Exception as error:
        raise InputError(
            f"cost= must map an array of moduli to an array of costs: {error}."
        ) from error
