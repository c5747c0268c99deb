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
from petscnet.settings.stored import OWN_COST, OWN_SOURCE
from petscnet.store.contents import read_energy
from petscnet.store.folder import RunFolder
from petscnet.store.layout import open_fields
from petscnet.studies.support.execution import without_warnings
from petscnet.studies.support.run import Run
from petscnet.studies.support.study import settle

# A resume may change these, and the last options still describe the whole run's problem.
_NOT_THE_PROBLEM = (
    *("t_end", "steady_tolerance", "snapshot_interval", "checkpoint_interval", "rebuild_interval"),
    *("ksp_", "pc_", "mg_", "mat_", "sub_"),
)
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
    if not summary["steps"]:
        raise InputError(f"the run in {path} took no step. Extend it with -resume -t_end T first.")
    for change in summary.get("changes", ()):
        if not change["option"].startswith(_NOT_THE_PROBLEM):
            raise InputError(
                f"the run in {path} changed -{change['option']} at t = {change['time']:g}, so its "
                "options do not repeat it. Verify a run made in one piece; -initial lets it start "
                "from a fields file."
            )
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


def require_repeatable(original: Run, launch: list[str], comm: MPI.Comm) -> None:
    """Inputs or a cost that are not the run's would show as an error of the grid."""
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
