"""The options that a launch is given, gathered from all their sources."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mpi4py import MPI

from petscnet.runtime import petsc
from petscnet.runtime.errors import InputError
from petscnet.runtime.parallel import agreeing, on_root
from petscnet.settings import resolve
from petscnet.settings.entries import Entry, from_command_line, from_keywords, from_lines
from petscnet.settings.files import expand
from petscnet.settings.options import OUR_NAMES
from petscnet.settings.values import as_text

# Rank 0's value is the one that counts.
_FREE_TO_DIFFER = ("quiet", "walltime", "checkpoint_interval", "memory_limit")


class Given:
    """Later `entries` win: presets, the environment, then files and flags."""

    def __init__(
        self,
        comm: MPI.Comm,
        arguments: Sequence[str],
        keywords: Mapping[str, Any],
        warn: Callable[[str], None],
    ) -> None:
        self.comm = comm
        self.notes: list[str] = []  # why a stored options file may not repeat its run
        self.expand = functools.partial(
            expand, on_root=functools.partial(on_root, comm), note=self.notes.append
        )
        self.database = petsc.database(OUR_NAMES)
        with agreeing(comm):
            typed = [*from_command_line(arguments), *from_keywords(keywords)]
        _check_same_options(comm, [*(Entry(*each) for each in self.database.items()), *typed])
        presets_early, environment = self._environment(comm)
        presets, given = self.expand(typed)
        for warning in resolve.overridden_flags(given):
            warn(warning)
        self.entries = [*presets_early, *presets, *environment, *given]
        self.ours, self.petsc = resolve.parse(self.entries)

    def _environment(self, comm: MPI.Comm) -> tuple[list[Entry], list[Entry]]:
        """PETSC_OPTIONS by our own reader, then what else the caller or an rc file gave PETSc."""
        text = comm.bcast(os.environ.get("PETSC_OPTIONS", ""))
        presets, entries = self.expand(from_lines(text.splitlines(), "PETSC_OPTIONS"))
        named = {entry.name for entry in entries} | {"options_file"}
        more_presets, more = self.expand(
            Entry(name, value, "PETSc's options database")
            for name, value in self.database.items()
            if name not in named and name.isidentifier() and f" -{name}" not in f" {text}"
        )
        return presets + more_presets, entries + more


def _check_same_options(comm: MPI.Comm, entries: Sequence[Entry]) -> None:
    """Arrays, functions and the folder are compared later, by what they hold."""

    def outline(value: Any) -> str:
        if isinstance(value, tuple | list):
            return ",".join(map(outline, value))
        return "a field" if callable(value) or getattr(value, "ndim", 0) > 1 else as_text(value)

    own: dict[str, list[str]] = {}
    for entry in entries:
        if entry.name not in _FREE_TO_DIFFER:
            text = "a folder" if entry.name == "output" else outline(entry.value)
            own.setdefault(entry.name, []).append(text)
    first = comm.bcast(own)
    with agreeing(comm):
        for name in sorted({*first, *own}):
            if first.get(name) != own.get(name):
                here, there = (" ".join(each.get(name, ["unset"])) for each in (own, first))
                raise InputError(
                    f"-{name} is {there or 'set'} on rank 0, but {here or 'set'} on rank "
                    f"{comm.rank}. Give all ranks the same options, or each its own comm=."
                )
