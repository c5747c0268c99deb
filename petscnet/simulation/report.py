"""What a run tells about itself: at its start, at its end, and in its summary."""

import math
import platform
from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numba
import numpy as np

from petscnet import __version__
from petscnet.runtime import petsc
from petscnet.runtime.console import Console
from petscnet.runtime.parallel import total
from petscnet.schemes.system import System
from petscnet.settings.options import OUTPUT_OPTIONS, has_function_of_time, load_counts
from petscnet.settings.resolve import as_options_file
from petscnet.settings.stored import OWN_COST, OWN_SOURCE
from petscnet.settings.values import as_text
from petscnet.simulation import resources
from petscnet.simulation.computation import Computation
from petscnet.simulation.launch import Launch
from petscnet.simulation.resources import in_units
from petscnet.simulation.restart import Change
from petscnet.store.layout import format_version

_HARMLESS_CHANGES = ("t_end", "steady_tolerance", *OUTPUT_OPTIONS)


def versions() -> dict[str, str]:
    libraries = {module.__name__: module.__version__ for module in (np, numba, h5py)}
    return {
        "petscnet": __version__,
        **petsc.versions(),
        "python": platform.python_version(),
        **libraries,
    }


def options_file(options: Mapping[str, str], changes: Sequence[Change], system: System) -> str:
    """The text of options.opts. Notes at its head say what the options alone would not repeat."""
    notes = [OWN_COST] * bool(system.cost) + [OWN_SOURCE] * has_function_of_time(system.settings)
    changed = {each["option"]: None for each in changes if each["option"] not in _HARMLESS_CHANGES}
    if changed:
        notes.append(
            f"This run had other values of {', '.join(changed)} before a resume, so these options "
            "alone do not repeat it. Its summary.json lists the changes."
        )
    return "".join(f"# {note}\n" for note in notes) + as_options_file(options)


def announce(
    console: Console,
    launch: Launch,
    computation: Computation,
    memory: float,
    changes: Sequence[Change],
) -> None:
    settings, checkpoint, grid = launch.settings, launch.checkpoint, computation.grid
    solver, cells = (
        launch.petsc.values,
        " to ".join(dict.fromkeys(map(_by, (grid.cells, settings.N)))),
    )
    preconditioner = solver["pc_type"].replace("python", solver.get("pc_python_type", ""))
    console.say(
        f"petscnet {__version__}: {settings.model} model, {cells} cells on "
        f"{_by(grid.processes)} ranks, {settings.scheme} to t = {settings.t_end:g}, "
        f"{solver['ksp_type']} with {preconditioner.rpartition('.')[2].lower()}"
    )
    inflows = computation.loads.inflows()
    if settings.inlet is not None:  # before the sink is taken off, as -inflow gives it
        inflows[:] = total(grid.comm, computation.loads.supplies.sum()) * grid.cell_volume
    loads, amounts = len(inflows), dict.fromkeys(f"{each(inflows):.4g}" for each in (min, max))
    where = f" at {';'.join(map(as_text, computation.points))}" if computation.points else ""
    probes = load_counts(settings)[1]
    where += f", and {probes} probe{'s' * (probes > 1)} of its sinks" * bool(probes)
    where += " for now" * computation.loads.varies
    console.say(
        f"{loads} load{'s' * (loads > 1)} with an inflow of {' to '.join(amounts)}{where}, in a "
        f"{grid.name} of {_by([launch.frame.unit * side for side in grid.size])}"
    )
    needs = f"Expecting {in_units(memory)} of memory"
    if launch.folder and grid.comm.rank == 0:
        disk = resources.disk_needed(settings, solver, checkpoint.time if checkpoint else 0.0)
        needs += f", and {in_units(disk)} of disk in {launch.folder.path}"
        if disk > (free := resources.disk_free(launch.folder.path)):
            console.warn(
                f"only {in_units(free)} of disk are free. Raise -snapshot_interval or "
                "-snapshot_coarsen."
            )
    console.say(needs)
    if settings.gamma < 1 and not settings.noise:
        console.say("With γ < 1 and no -noise the grid may pick the branches; try -noise 0.05")
    if checkpoint:
        console.say(f"Resuming at step {checkpoint.step}, t = {checkpoint.time:g}")
    for change in changes:
        old, new = (_shown(change[side]) for side in ("from", "to"))
        console.say(f"  -{change['option']} changes from {old} to {new}")


def _by(numbers: Sequence[float]) -> str:
    return "×".join(f"{each:g}" for each in numbers)


def _shown(value: str | None) -> str:
    return "unset" if value is None else value or "set"


def nothing_to_do(console: Console, summary: Mapping[str, Any], changes: Sequence[Change]) -> None:
    console.say(
        f"Already {summary['status']} at t = {summary['time']:g}; a later -t_end extends it."
    )
    for change in changes:
        if change["to"] is not None:
            console.warn(
                f"-{change['option']} {change['to']} has no effect: no step is left to take."
            )


def summarize(
    status: str, computation: Computation, seconds: float, changes: list[Change]
) -> dict[str, Any]:
    state, grid, solver = computation.scheme.state, computation.grid, computation.system.pressure
    settings = computation.system.settings
    return {
        "status": status,
        "steps": state.step,
        "time": state.time,
        "energy": state.energy if math.isfinite(state.energy) else None,
        "ranks": grid.comm.size,
        "seconds": grid.comm.bcast(seconds),
        "iterations": solver.iterations,
        "preconditioner_builds": solver.builds,
        "rejected_steps": computation.scheme.rejections,
        "clock_lag": state.clock.lag,
        "clock_off_since": state.clock.off_since,
        "changes": changes,
        "format_version": format_version(settings, [each["option"] for each in changes]),
        "versions": versions(),
    }


def conclude(console: Console, launch: Launch, summary: Mapping[str, Any]) -> None:
    headline = {
        "finished": "Finished",
        "steady": "Steady",
        "max_steps": "Reached -max_steps",
        "interrupted": f"Stopped by {summary.get('cause')}",
    }[summary["status"]]
    console.say(
        f"{headline} at step {summary['steps']}, t = {summary['time']:g}, energy "
        f"{summary['energy']:.6g}, after {summary['seconds']:.1f} s"
    )
    if launch.folder and summary["status"] == "interrupted":
        console.say(f"The checkpoint is in {launch.folder.path}; go on with -resume")
    elif launch.folder:
        console.say(f"The picture is {launch.folder.picture}")
