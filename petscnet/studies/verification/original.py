"""The run to be verified, and whether its folder can repeat it."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import petscnet
from petscnet.runtime.errors import InputError
from petscnet.runtime.parallel import on_root
from petscnet.settings.options import (
    FIELD_OPTIONS,
    OUTPUT_OPTIONS,
    load_counts,
    parts_of,
    start_file,
)
from petscnet.settings.stored import OWN_COST, OWN_SOURCE
from petscnet.settings.values import as_text
from petscnet.store.contents import read_energy
from petscnet.store.folder import RunFolder
from petscnet.store.layout import open_fields
from petscnet.studies.support.execution import without_warnings
from petscnet.studies.support.run import Run
from petscnet.studies.support.study import settle

# A resume may change these, and the last options still describe the whole run's problem.
_NOT_THE_PROBLEM = (
    *("t_end", "steady_tolerance", "rebuild_interval", *OUTPUT_OPTIONS),
    *("ksp_", "pc_", "mg_", "mat_", "sub_"),
)
# After a change of these, the probes run with the last values throughout, which tests the change.
_OF_THE_NUMERICS = ("N", "refine", "dt", "tolerance", "scheme")
_NEED_PYTHON = {
    "cost": (OWN_COST, "its own metabolic cost"),
    "source": (OWN_SOURCE, "a function of t as its source"),
}
_NO_HISTORY = (np.empty(0), np.empty(0))
_SAME_ENERGY = 1e-2  # another rank count moves it by about -ksp_rtol


def read_original(path: Path, functions: dict[str, Any], comm: MPI.Comm) -> Run:
    """Its label is a digest, which tells it from any other run that the folder may hold later."""
    folder = RunFolder(path, comm)
    summary, options = folder.read_summary(), folder.read_options()
    if not options:
        raise InputError(
            f"{path} holds no run: it has no options.opts. Name the folder that a run had as its "
            "-output."
        )
    if summary.get("status") not in ("finished", "steady"):
        raise InputError(f"the run in {path} is not finished. Finish it with -resume first.")
    for name, (note, what) in _NEED_PYTHON.items():
        if note.encode() in options and name not in functions:
            raise InputError(
                f"the run in {path} had {what}, which no file can hold. Verify it from Python: "
                f"petscnet.verify(path, {name}=…)."
            )
    if "source" in functions and OWN_SOURCE.encode() not in options:
        raise InputError(f"the run in {path} has its source in its folder. Leave out source=.")
    on_root(comm, lambda: _require_fields(folder.final))
    words = ["-options_file", str(folder.options)]
    digest = hashlib.sha256(options + repr((summary["time"], summary["energy"])).encode())
    settings = settle(words, {}, comm).settings
    return Run(digest.hexdigest()[:10], words, settings, path, keywords=functions, summary=summary)


def changes_on_the_way(original: Run) -> list[dict[str, Any]]:
    """Those made at resumes, by which the last options do not repeat the run."""
    changes = original.summary.get("changes", ())
    return [each for each in changes if not each["option"].startswith(_NOT_THE_PROBLEM)]


def obstacle(original: Run) -> str | None:
    """Why no probe can be run, if none can."""
    if min(original.settings.N) < 6:
        return f"-N {as_text(original.settings.N)} leaves no coarser grid. Verify a finer run."
    for change in changes_on_the_way(original):
        if change["option"] not in _OF_THE_NUMERICS:
            return (
                f"the run changed -{change['option']} at t = {change['time']:g}, so its options do "
                "not repeat it. Make it in one piece, or verify each part with -initial."
            )
    return None


def untested(original: Run) -> list[str]:
    """What lies on the way to the result, and the probes take as it is."""
    settings, gaps = original.settings, [*filter(None, [obstacle(original)])]
    if start_file(settings):
        gaps.append(
            "the start. -initial is another run's state, whose errors and veins this run inherits. "
            "Verify that run too, or make this one in one piece."
        )
    arrays = [
        f"-{option}"
        for option in FIELD_OPTIONS
        if any(
            isinstance(part, Path) and part.suffix == ".npy" for part in parts_of(settings, option)
        )
    ]
    if arrays:
        gaps.append(
            f"the detail that {', '.join(arrays)} may have below the cells of the stored array."
        )
    if sum(load_counts(settings)) > 1 and settings.fluctuation:
        gaps.append(f"the sampling of the sinks. All probes had the same {settings.loads} -loads.")
    if (since := original.summary.get("clock_off_since")) and original.summary[
        "status"
    ] == "steady":
        gaps.append(f"the times of the snapshots from t = {since:.3g} on, where the clock was off.")
    return gaps


def require_repeatable(original: Run, launch: list[str], comm: MPI.Comm) -> None:
    """Inputs or a cost that are not the run's would show as an error of the grid."""
    if changes_on_the_way(original):  # it may have begun on another grid
        return
    path = original.folder / "history.csv"
    times, energies = on_root(comm, lambda: read_energy(path) if path.exists() else _NO_HISTORY)
    with (
        without_warnings(),  # the run has given its warnings
        petscnet.Simulation(*original.words, *launch, comm=comm, **original.keywords) as again,
    ):
        energy = again.energy
    if len(times) and times[0] == 0 and not math.isclose(energy, energies[0], rel_tol=_SAME_ENERGY):
        raise InputError(
            f"the run in {original.folder} began with the energy {energies[0]:.6g}, and its "
            f"options now give {energy:.6g}. Restore its options.opts and its input files"
            f"{', and pass the same functions' * bool(original.keywords)}."
        )


def _require_fields(path: Path) -> None:
    with open_fields(path):
        pass
