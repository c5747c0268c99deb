"""From a computation to what its checkpoint holds, and back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from petscnet.runtime.memory import Array
from petscnet.schemes.clock import Clock
from petscnet.settings.options import OUTPUT_OPTIONS, has_function_of_time
from petscnet.settings.resolve import stored_values
from petscnet.simulation import costs, solver_memory
from petscnet.simulation.computation import Computation
from petscnet.simulation.launch import Resumed
from petscnet.store.checkpoint import Checkpoint, Progress

Change = dict[str, Any]


def capture(
    computation: Computation, changes: list[Change], snapshots: int
) -> tuple[Progress, dict[str, Array]]:
    """What a checkpoint has beyond a fields file."""
    grid, system, state = computation.grid, computation.system, computation.scheme.state
    numbers, planes = computation.scheme.memory()
    progress = Progress(
        scheme=system.settings.scheme,
        memory=numbers,
        dt=state.dt,
        change=None if math.isnan(state.change) else state.change,
        own_cost=system.cost is not None,
        changes=changes,
        snapshots=snapshots,
        cost_table=costs.tabulate(system.cost),
        origins=computation.provenance.origins,
        own_source=has_function_of_time(system.settings),
    )
    fields, settings = dict(computation.given), computation.provenance.settings
    if not isinstance(settings.r, str):  # an expression is among the options
        fields["r"] = np.broadcast_to(system.stencil.r, grid.inside.shape)[grid.owned]
    if progress.own_source or not all(isinstance(each, str) for each in settings.source):
        system.move_to(state.time)
        fields |= {f"source_{k}": supply for k, supply in enumerate(computation.loads.supplies)}
    return progress, fields | {f"memory_{k}": each[grid.owned] for k, each in enumerate(planes)}


def restore(computation: Computation, checkpoint: Checkpoint, changes: list[Change]) -> None:
    """The state has come from the checkpoint as an input. This adds what the run remembered."""
    grid, scheme, progress = computation.grid, computation.scheme, checkpoint.progress
    state = scheme.state
    has_changed = any(each["option"] not in OUTPUT_OPTIONS | {"t_end"} for each in changes)
    state.dt, state.clock = progress.dt, Clock(*checkpoint.clock)
    has_changed |= checkpoint.shape != grid.shape
    if not has_changed and checkpoint.solver and math.isfinite(state.energy):
        solver_memory.restore(computation.system, state, checkpoint)
        state.change = math.nan
    elif not has_changed and state.time >= computation.system.settings.t_end:  # for final.h5
        state.pressure[grid.owned], state.pressure_level = checkpoint.read(["pressure"], grid)[0], 0
    if not has_changed and progress.change is not None:
        state.change = progress.change
    is_same_scheme = progress.scheme == computation.system.settings.scheme
    names = checkpoint.numbered("memory") if is_same_scheme and not has_changed else []
    planes = grid.with_ghosts(checkpoint.read(names, grid)) if names else None
    scheme.recall(progress.memory if is_same_scheme else {}, planes, has_changed)


def changed_options(
    computation: Computation, resumed: Resumed, options: Mapping[str, str]
) -> list[Change]:
    """What a resume with these `options` sets, alters or drops."""
    checkpoint = resumed.checkpoint
    before = stored_values(computation.provenance.renamed(resumed.settings)) | resumed.petsc
    changes = [(name, before.get(name), options.get(name)) for name in {**options, **before}]
    changes += costs.changed_costs(costs.tabulate(computation.system.cost), checkpoint)
    changes += [
        ("source", "a function", "another function")
    ] * computation.provenance.has_new_function
    return [
        {"step": checkpoint.step, "time": checkpoint.time, "option": name, "from": old, "to": new}
        for name, old, new in changes
        if old != new
    ]
