"""What a run tells about itself: at its start, at its end, and in its summary."""

import math
import platform
from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numba
import numpy as np

from petscnet import __version__, petsc
from petscnet.grid import Grid
from petscnet.output.console import Console
from petscnet.output.layout import FORMAT_VERSION
from petscnet.simulation import resources
from petscnet.simulation.computation import Computation
from petscnet.simulation.launch import Launch
from petscnet.simulation.resources import in_units

Change = dict[str, Any]


def versions() -> dict[str, str]:
    libraries = {module.__name__: module.__version__ for module in (np, numba, h5py)}
    return {
        "petscnet": __version__,
        **petsc.versions(),
        "python": platform.python_version(),
        **libraries,
    }


def changed_options(launch: Launch, options: Mapping[str, str]) -> list[Change]:
    if not launch.checkpoint:
        return []
    stored, when = (
        launch.stored_options(),
        {"step": launch.checkpoint.step, "time": launch.checkpoint.time},
    )
    return [
        {**when, "option": name, "from": stored.get(name), "to": value}
        for name, value in options.items()
        if stored.get(name) != value
    ]


def announce(
    console: Console, launch: Launch, grid: Grid, memory: float, changes: Sequence[Change] = ()
) -> None:
    settings, checkpoint = launch.settings, launch.checkpoint
    preconditioner = launch.petsc["pc_type"].replace(
        "python", launch.petsc.get("pc_python_type", "")
    )
    console.say(
        f"petscnet {__version__}: {settings.model} model, {grid.cells[0]}×{grid.cells[1]} cells on "
        f"{grid.processes[0]}×{grid.processes[1]} ranks, {settings.scheme} to t = "
        f"{settings.t_end:g}, {launch.petsc['ksp_type']} with "
        f"{preconditioner.rpartition('.')[2].lower()}"
    )
    needs = f"Expecting {in_units(memory)} of memory"
    if launch.folder and grid.comm.rank == 0:
        disk = resources.disk_needed(settings, checkpoint.time if checkpoint else 0.0)
        needs += f", and {in_units(disk)} of disk in {launch.folder.path}"
        if disk > (free := resources.disk_free(launch.folder.path)):
            console.warn(f"only {in_units(free)} of disk are free. Raise -snapshot_interval.")
    console.say(needs)
    if settings.gamma < 1 and not settings.noise:
        console.say("With γ < 1 and no -noise the grid may pick the branches; try -noise 0.05")
    if checkpoint:
        console.say(f"Resuming at step {checkpoint.step}, t = {checkpoint.time:g}")
    for change in changes:
        console.say(
            f"  -{change['option']} changes from {change['from'] or 'unset'} to {change['to']}"
        )
        if change["option"] in ("initial", "noise", "noise_length", "nudge"):
            console.warn(f"-{change['option']} has no effect on a resumed run.")


def nothing_to_do(console: Console, summary: Mapping[str, Any], changes: Sequence[Change]) -> None:
    console.say(
        f"Already {summary['status']} at t = {summary['time']:g}; a later -t_end extends it."
    )
    for change in changes:
        console.warn(f"-{change['option']} {change['to']} has no effect: no step is left to take.")


def summarize(status: str, computation: Computation, seconds: float) -> dict[str, Any]:
    state, grid, solver = computation.scheme.state, computation.grid, computation.system.pressure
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
        "changes": computation.changes,
        "format_version": FORMAT_VERSION,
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
