"""`petscnet OPTIONS`: one simulation."""

import functools
import os

from mpi4py import MPI

from petscnet.cli import INTERRUPTED
from petscnet.cli.help import help_text
from petscnet.runtime.parallel import on_root, speaks
from petscnet.runtime.requirements import start_petsc
from petscnet.settings.entries import Entry, from_command_line, from_lines
from petscnet.settings.files import expand
from petscnet.settings.resolve import acts_on_petsc_itself

_DEFAULT_OUTPUT = "petscnet-run"


def main(words: list[str]) -> int:
    if {"-help", "--help", "-h"} & {word.lower() for word in words}:
        _print(help_text())
        return 0
    if {"-version", "--version"} & {word.lower() for word in words}:
        from petscnet.simulation.report import versions

        _print("\n".join(f"{name} {version}" for name, version in versions().items()))
        return 0

    entries = start_petsc_for(words)
    from petscnet import simulate

    if not any(entry.name == "output" for entry in entries):
        words = [*words, "-output", _DEFAULT_OUTPUT]
    return INTERRUPTED if simulate(*words)["status"] == "interrupted" else 0


def start_petsc_for(words: list[str]) -> list[Entry]:
    """Start PETSc with those options that it reads only as it starts. Returns all the options."""
    comm = MPI.COMM_WORLD
    environment = comm.bcast(os.environ.get("PETSC_OPTIONS", "")).splitlines()
    entries = [*from_lines(environment, "PETSC_OPTIONS"), *from_command_line(words)]
    presets, given = expand(entries, functools.partial(on_root, comm))
    early = []
    for entry in presets + given:
        if entry.name == "petsc_help":
            early.append("-help")
        elif acts_on_petsc_itself(entry.name):
            early += filter(None, [f"-{entry.name}", entry.text])
    start_petsc(early)
    return presets + given


def _print(text: str) -> None:
    if speaks():
        print(text)
