"""A verification from start to end: the probes, the verdict, and its files."""

import json
import shutil
import time
from pathlib import Path
from typing import Any

from mpi4py import MPI

from petscnet.mesh.processes import choose_processes
from petscnet.runtime.console import Console
from petscnet.runtime.errors import InputError, NumericalError
from petscnet.runtime.interrupts import listening
from petscnet.runtime.parallel import on_root, speaks
from petscnet.settings.entries import Entry, from_command_line, from_keywords
from petscnet.settings.resolve import belongs_to_launch, resolve
from petscnet.store.atomic import write_text
from petscnet.studies.support import execution
from petscnet.studies.support.report import save_small_png
from petscnet.studies.support.request import spelling
from petscnet.studies.support.run import Run
from petscnet.studies.verification.evidence import draw, gather_evidence
from petscnet.studies.verification.original import obstacle, read_original, require_repeatable
from petscnet.studies.verification.probes import plan_probes
from petscnet.studies.verification.verdict import FORMAT_VERSION, in_words, judge

_SCRATCH = ".verify"


def verify_on(
    comm: MPI.Comm,
    path: Path,
    arguments: list[str],
    options: dict[str, Any],
    functions: dict[str, Any],
) -> dict[str, Any]:
    given = [*from_command_line(arguments), *from_keywords(options)]
    launch, _ = resolve(given)
    console = Console(comm.rank == 0 and (comm.size < MPI.COMM_WORLD.size or speaks()))
    console.quiet = launch.quiet
    words = _launch_words(given)

    with listening(time.monotonic()):
        original = read_original(path, functions, comm)
        output = launch.output or original.folder
        result = None if launch.overwrite else on_root(comm, lambda: _earlier(output, original))
        if result is None:
            store = output / ("runs" if launch.output else _SCRATCH)
            probes = plan_probes(original, words, store, comm)
            try:
                _run_probes(original, probes, words, comm, console)
            except execution.Interrupted:
                console.say("The verification is not finished. The same command goes on with it.")
                return {"status": "interrupted"}
            evidence = gather_evidence(original, probes, comm)
            result = judge(original, probes, evidence)

            def save() -> None:
                save_small_png(draw(probes, evidence, result), output / "verify.png")
                write_text(output / "verify.json", json.dumps(result, indent=2) + "\n")
                shutil.rmtree(output / _SCRATCH, ignore_errors=True)

            on_root(comm, save)
    for gap in result["untested"] if console.quiet else ():  # or the words below have it
        console.warn(f"not tested: {gap}")
    console.say(f"\n{in_words(result)}\n\nSee {output / 'verify.png'} and verify.json")
    return result


def _run_probes(
    original: Run, probes: dict[str, Run], words: list[str], comm: MPI.Comm, console: Console
) -> None:
    if obstacle(original):
        return
    require_repeatable(original, words, comm)
    choose_processes(probes["grid"].settings.N, comm.size, {})  # too many ranks are no verdict
    with execution.without_warnings():  # those of a coarser grid would mislead
        execution.complete([*probes.values()], comm, console, quiet=True, check=False)
    for part, probe in probes.items():
        # A coarser grid may lose a thin sink or neck. Other refusals say nothing of the network.
        is_too_coarse = isinstance(probe.failure, InputError) and part != "sensitivity"
        if probe.failure and not (is_too_coarse or isinstance(probe.failure, NumericalError)):
            raise probe.failure


def _launch_words(given: list[Entry]) -> list[str]:
    for entry in given:
        if entry.name == "max_steps" or not belongs_to_launch(entry.name):
            raise InputError(
                f"-{spelling(entry.name)}: verify repeats the run as it was, and takes only the "
                "options of a launch, such as -walltime. Leave it out."
            )
    kept = [entry for entry in given if entry.name not in ("output", "resume")]
    return [word for entry in kept for word in (f"-{entry.name}", entry.text) if word]


def _earlier(output: Path, original: Run) -> dict[str, Any] | None:
    """The verdict that is there already, if it is about this very run."""
    try:
        result = dict(json.loads((output / "verify.json").read_bytes()))
    except (OSError, TypeError, ValueError):
        return None
    is_current = (result.get("run"), result.get("format_version")) == (
        original.label,
        FORMAT_VERSION,
    )
    is_current = is_current and (output / "verify.png").exists()
    return result if is_current else None
