"""Completes planned runs: skips the finished, resumes the interrupted, starts the rest."""

import io
import time
from collections.abc import Sequence
from contextlib import redirect_stderr

from mpi4py import MPI

import petscnet
from petscnet.errors import NumericalError
from petscnet.interrupts import listening
from petscnet.output.console import Console
from petscnet.output.folder import RunFolder
from petscnet.studies.support.request import as_words
from petscnet.studies.support.run import Run


class Interrupted(Exception):
    """A signal or -walltime stopped the study. The same command takes it up again."""


def complete(runs: Sequence[Run], console: Console) -> None:
    """Gives every run its summary. One whose numerics fail does not hold up the others."""
    distinct = {run.folder: run for run in runs}
    for run in distinct.values():
        if not run.settings.overwrite:
            run.summary = RunFolder(run.folder, MPI.COMM_WORLD).read_summary()
    # Bad input must show before anything is written. The first run checks its own.
    for run in [run for run in distinct.values() if not run.is_done][1:]:
        _check(run)
    for number, run in enumerate(distinct.values(), 1):
        state = "already done, in" if run.is_done else "into"
        console.say(f"[{number}/{len(distinct)}] {run.label}: {state} {run.folder}")
        if not run.is_done:
            _execute(run, console)
    for run in runs:
        run.summary = distinct[run.folder].summary


def _check(run: Run) -> None:
    with listening(time.monotonic()) as listener:
        if MPI.COMM_WORLD.allreduce(listener.received, MPI.MAX):
            raise Interrupted
    with redirect_stderr(io.StringIO()):  # the run itself will repeat any warning
        petscnet.Simulation(*_command(run)).close()


def _execute(run: Run, console: Console) -> None:
    try:
        run.summary = petscnet.simulate(*_command(run))
    except NumericalError as error:
        run.summary = {"status": "failed", "cause": str(error)}
        console.warn(f"{run.label} failed at {error}")
    if run.summary["status"] == "interrupted":
        raise Interrupted


def _command(run: Run) -> list[str]:
    # A summary has the seconds of one launch only, so a timed run is never pieced together.
    afresh = run.settings.overwrite or run.timed
    return run.words + as_words({"output": run.folder, "overwrite": afresh, "resume": not afresh})
