"""How far a finished run can be trusted. docs/reproducible.md has the method."""

import json
import os
import shutil
import time
from pathlib import Path
from typing import Any

from mpi4py import MPI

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
from petscnet.studies.verification.original import read_original, require_repeatable
from petscnet.studies.verification.probes import plan_probes
from petscnet.studies.verification.verdict import in_words, judge

_SCRATCH = ".verify"


def verify(
    path: str | os.PathLike[str],
    *arguments: str,
    comm: Any = None,
    cost: Any = None,
    cost_derivative: Any = None,
    source: Any = None,
    **options: Any,
) -> dict[str, Any]:
    """Probe the finished run in `path`, write verify.json and verify.png, and return the former.

    All ranks of `comm` call it. `arguments` and `options` are those of a launch, such as `quiet`.
    A run with a cost of its own, or a function of t as its source, needs those again.
    If -walltime or a signal stops it, the result is {"status": "interrupted"}: call it again.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    given = [*from_command_line([str(word) for word in arguments]), *from_keywords(options)]
    launch, _ = resolve(given)
    console = Console(comm.rank == 0 and (comm.size < MPI.COMM_WORLD.size or speaks()))
    console.quiet = launch.quiet
    words = _launch_words(given)
    named = {"cost": cost, "cost_derivative": cost_derivative, "source": source}
    functions = {name: each for name, each in named.items() if each is not None}

    with listening(time.monotonic()):
        original = read_original(Path(path).absolute(), functions, comm)
        output = launch.output or original.folder
        result = None if launch.overwrite else on_root(comm, lambda: _earlier(output, original))
        if result is None:
            store = output / ("runs" if launch.output else _SCRATCH)
            probes = plan_probes(original, words, store, comm)
            require_repeatable(original, words, comm)
            try:
                with execution.without_warnings():  # those of a coarser grid would mislead
                    execution.complete([*probes.values()], comm, console, quiet=True, check=False)
            except execution.Interrupted:
                console.say("The verification is not finished. The same command goes on with it.")
                return {"status": "interrupted"}
            for probe in probes.values():
                if probe.failure and not isinstance(probe.failure, NumericalError):
                    raise probe.failure  # it says nothing of the network
            evidence = gather_evidence(original, probes, comm)
            result = judge(original, probes, evidence)

            def save() -> None:
                save_small_png(draw(probes, evidence, result), output / "verify.png")
                write_text(output / "verify.json", json.dumps(result, indent=2) + "\n")
                shutil.rmtree(output / _SCRATCH, ignore_errors=True)

            on_root(comm, save)
    console.say(f"\n{in_words(result)}\n\nSee {output / 'verify.png'} and verify.json")
    return result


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
    is_current = result.get("run") == original.label and (output / "verify.png").exists()
    return result if is_current else None
