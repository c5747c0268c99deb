"""Completes planned runs: skips the finished, resumes the interrupted, starts the rest."""

import io
import math
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr

from mpi4py import MPI

import petscnet
from petscnet.runtime.console import Console
from petscnet.runtime.errors import InputError, PetscnetError
from petscnet.runtime.interrupts import listening
from petscnet.runtime.parallel import agreeing
from petscnet.schemes import scheme_named
from petscnet.store.folder import RunFolder
from petscnet.studies.support.request import as_words
from petscnet.studies.support.run import Run


class Interrupted(Exception):
    """A signal or -walltime stopped the runs. The same command takes them up again."""


def check_groups(groups: int, comm: MPI.Comm) -> None:
    if groups > comm.size:
        raise InputError(
            f"-groups {groups} needs a rank or more for each group, and this job has {comm.size}. "
            f"Lower -groups, or start it with mpiexec -n {groups}."
        )


def complete(
    runs: Sequence[Run],
    comm: MPI.Comm,
    console: Console,
    groups: int = 1,
    *,
    quiet: bool = False,
    check: bool = True,
) -> None:
    """Gives every run its summary, `groups` runs at a time. One that fails holds up no other.

    With `check`, bad input in any of them shows before anything is written. `quiet` runs say
    only that they start, as those side by side do.
    """
    distinct = {run.folder: run for run in runs}
    numbers = {run: f"[{k}/{len(distinct)}]" for k, run in enumerate(distinct.values(), 1)}
    for run in numbers:
        if not run.settings.overwrite:
            run.summary = RunFolder(run.folder, comm).read_summary()
        if run.is_done:
            console.say(f"{numbers[run]} {run.label}: already done, in {run.folder}")
    shares = _share_out([run for run in numbers if not run.is_done], groups)
    with _split(comm, len(shares)) as (group, number):
        with agreeing(comm):  # the groups' own messages do not touch `comm`
            for run in shares[number] if check else ():
                _check(run, group)
        voice = Console(group.rank == 0)
        voice.quiet = console.quiet
        for run in shares[number]:
            voice.say(f"{numbers[run]} {run.label}: into {run.folder}")
            _execute(run, group, voice, quiet or len(shares) > 1)
            if run.summary["status"] == "interrupted":
                break
        mine = {run.folder: run.summary for run in shares[number] if group.rank == 0}
    _wait_quietly(comm)
    summaries = {folder: each for part in comm.allgather(mine) for folder, each in part.items()}
    for run in runs:
        run.summary = summaries.get(run.folder, distinct[run.folder].summary)
    if any(run.summary.get("status") == "interrupted" for run in runs):
        raise Interrupted


@contextmanager
def without_warnings(about: str = "") -> Iterator[None]:
    """The error with which one rank ends the job still gets through."""
    stream = sys.stderr

    class Filter(io.TextIOBase):
        def write(self, text: str) -> int:
            if text.strip() and not (text.startswith("petscnet: warning") and about in text):
                print(text, file=stream, flush=True)
            return len(text)

    with redirect_stderr(Filter()):  # type: ignore[type-var]
        yield


def _share_out(runs: list[Run], groups: int) -> list[list[Run]]:
    """The dearest run first, to the group with the least work. Each keeps the planned order."""
    shares: list[list[Run]] = [[] for _ in range(max(1, min(groups, len(runs))))]
    for run in sorted(runs, key=_work, reverse=True):
        min(shares, key=lambda share: (sum(map(_work, share)), len(share))).append(run)
    return [sorted(share, key=runs.index) for share in shares]


def _work(run: Run) -> float:
    """Cells times steps, roughly."""
    settings = run.settings
    if scheme_named(settings.scheme).controls_error:
        return math.prod(settings.N) * 50 / math.sqrt(settings.tolerance)
    return math.prod(settings.N) * settings.t_end / run.dt


@contextmanager
def _split(comm: MPI.Comm, groups: int) -> Iterator[tuple[MPI.Comm, int]]:
    """This rank's group and its number. Neighbouring ranks stay together, and so on one node."""
    number = comm.rank * groups // comm.size
    group = comm.Split(number, comm.rank)
    try:
        yield group, number
    finally:
        group.Free()


def _wait_quietly(comm: MPI.Comm) -> None:
    """A group that spun in a barrier would take cores from those still at work."""
    everyone = comm.Ibarrier()
    while not everyone.Test():
        time.sleep(0.005)


def _check(run: Run, group: MPI.Comm) -> None:
    """The input alone: what is wrong with the run's folder makes only that run fail."""
    with listening(time.monotonic()) as listener:
        if group.allreduce(listener.received, MPI.MAX):
            return
    elsewhere = as_words({"output": run.folder.with_name(".unwritten")})
    with without_warnings():  # the run itself will repeat any warning
        petscnet.Simulation(*run.words, *elsewhere, comm=group, **run.keywords).close()


def _execute(run: Run, group: MPI.Comm, console: Console, quiet: bool) -> None:
    # A summary has the seconds of one launch only, so a timed run is never pieced together.
    afresh = run.settings.overwrite or run.timed
    launch = {"output": run.folder, "overwrite": afresh, "resume": not afresh}
    words = run.words + as_words(launch) + ["-quiet"] * quiet
    try:
        run.summary = petscnet.simulate(*words, comm=group, **run.keywords)
    except PetscnetError as error:
        run.summary = {"status": "failed", "cause": str(error), "kind": type(error)}
        console.warn(f"{run.label} failed: {error}")
