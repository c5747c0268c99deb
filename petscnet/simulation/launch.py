"""The options of one launch, gathered from all their sources, and the folder they lead to."""

import dataclasses
import functools
import os
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from petscnet import petsc
from petscnet.errors import InputError
from petscnet.output.checkpoint import Checkpoint
from petscnet.output.folder import RunFolder
from petscnet.parallel import agreeing, on_root
from petscnet.settings import resolve
from petscnet.settings.entries import Entry, from_command_line, from_keywords, from_lines
from petscnet.settings.files import expand, in_folder
from petscnet.settings.options import OUR_NAMES, START_OPTIONS, Settings
from petscnet.settings.values import as_text
from petscnet.text import decode_lines

_READ_BY_US = ("da_processors_x", "da_processors_y", "help")
_NEED_SYMMETRY = ("cg", "cr", "minres", "symmlq", "fcg", "groppcg", "pipecg", "pipecr", "pipefcg")
_STORAGE_TYPES = ("mat_type", "vec_type", "dm_mat_type", "dm_vec_type")
# Rank 0's value is the one that counts.
_FREE_TO_DIFFER = ("quiet", "walltime", "checkpoint_interval", "memory_limit")
_folders: "weakref.WeakSet[RunFolder]" = weakref.WeakSet()  # of this process's launches


class Launch:
    """Later wins: defaults, a resumed run's options, presets, the environment, files and flags."""

    def __init__(
        self,
        comm: MPI.Comm,
        arguments: Sequence[str],
        keywords: Mapping[str, Any],
        warn: Callable[[str], None],
    ) -> None:
        self.notes: list[str] = []  # why a stored options file may not repeat its run
        self._on_root = functools.partial(on_root, comm)
        self._expand = functools.partial(expand, on_root=self._on_root, note=self.notes.append)
        self._warn, self._is_parallel = warn, comm.size > 1
        self._database = petsc.database(OUR_NAMES)
        with agreeing(comm):
            typed = [*from_command_line(arguments), *from_keywords(keywords)]
        _check_same_options(comm, [*(Entry(*each) for each in self._database.items()), *typed])
        presets_early, environment = self._environment(comm)
        presets, given = self._expand(typed)
        for warning in resolve.overridden_flags(given):
            warn(warning)
        self.given = [*presets_early, *presets, *environment, *given]
        self.settings, self._petsc = resolve.resolve(self.given)
        self.folder = self.settings.output and RunFolder(self.settings.output, comm)
        self.checkpoint: Checkpoint | None = None
        self.stored: Settings | None = None
        self._used: set[str] | None = set()
        self.stored_petsc: dict[str, str] = {}

    def _environment(self, comm: MPI.Comm) -> tuple[list[Entry], list[Entry]]:
        """PETSC_OPTIONS by our own reader, then what else the caller or an rc file gave PETSc."""
        text = comm.bcast(os.environ.get("PETSC_OPTIONS", ""))
        presets, entries = self._expand(from_lines(text.splitlines(), "PETSC_OPTIONS"))
        named = {entry.name for entry in entries} | {"options_file"}
        more_presets, more = self._expand(
            Entry(name, value, "PETSc's options database")
            for name, value in self._database.items()
            if name not in named and name.isidentifier() and f" -{name}" not in f" {text}"
        )
        return presets + more_presets, entries + more

    def open_folder(self) -> None:
        """Lock the folder if it exists, take up a run to resume, and settle the options."""
        stored: list[Entry] = []
        if self.folder:
            self._on_root(self._check_folder_is_free)
            self.folder.claim(reuse=self.settings.resume or self.settings.overwrite, create=False)
        if self.folder and self.settings.resume:
            self.checkpoint = self.folder.latest_checkpoint(self._warn)
            text = (
                self.checkpoint.options.encode() if self.checkpoint else self.folder.read_options()
            )
            lines = from_lines(decode_lines(text), f"the options stored in {self.folder.path}")
            lines = in_folder(lines, self.folder.options, self._on_root, lambda doubt: None)
            stored = [dataclasses.replace(entry, shipped=True) for entry in lines]
            self.stored, petscs = resolve.resolve(stored)
            self.stored_petsc = {name: entry.text for name, entry in petscs.items()}
        self.settings, self._petsc = resolve.resolve([*stored, *self.given])
        self.asked = self.settings
        if self.checkpoint:
            start = {name: getattr(self.stored, name) for name in START_OPTIONS}
            self.settings = dataclasses.replace(self.settings, **start)
        resolve.check_together(self.settings)
        self._petsc = resolve.resolve([*self._defaults(), *stored, *self.given])[1]
        self.petsc = {name: entry.text for name, entry in self._petsc.items()}
        self._not_in_database = {
            name: value
            for name, value in self.petsc.items()
            if self._database.get(name) != value
            and not (resolve.acts_on_petsc_itself(name) or name in _STORAGE_TYPES)
        }
        if self.settings.stencil == "paper" and self.petsc["ksp_type"] in _NEED_SYMMETRY:
            self._warn(
                f"-ksp_type {self.petsc['ksp_type']} needs a symmetric matrix, which "
                "-stencil paper does not give. Use -ksp_type fgmres, or -stencil symmetric."
            )
        if self.checkpoint:
            self._check_resume(self.checkpoint)

    def _check_folder_is_free(self) -> None:
        assert self.folder
        if any(other.lock and other.path == self.folder.path for other in _folders):
            raise InputError(
                f"-output {self.folder.path} is in use by another simulation of this process. "
                "Call its close(), or create it in a `with` block."
            )
        _folders.add(self.folder)

    def _defaults(self) -> list[Entry]:
        is_geometric = "pc_type" in self._petsc and self._petsc["pc_type"].text == "python"
        flexible = "gcr" if is_geometric else "fgmres"
        method = "cg" if self.settings.stencil == "symmetric" else flexible
        rtol = _default_rtol(self.settings, is_geometric)
        values = {"ksp_type": method, "ksp_rtol": f"{rtol:.3g}", "ksp_max_it": "400"}
        if self._is_parallel:  # GAMG's peak memory is A·P, which this method does not store
            values["matptap_via"] = "allatonce"
        entries = [Entry(name, value, shipped=True) for name, value in values.items()]
        solver = "gamg_anisotropic" if self.settings.model == "vector" else "gamg"
        return entries + self._expand([Entry("preset", solver)])[0]

    def _check_resume(self, checkpoint: Checkpoint) -> None:
        assert self.stored
        for name in ("model", "N", "size"):
            before, now = (as_text(getattr(each, name)) for each in (self.stored, self.settings))
            if before != now:
                raise InputError(
                    f"-resume cannot change -{name} from {before} to {now}. Start a new run; "
                    "-initial takes a fields file of any resolution."
                )
        if self.settings.t_end < checkpoint.time:
            raise InputError(
                f"-t_end {self.settings.t_end:g} lies before the checkpoint, at t = "
                f"{checkpoint.time:g}. Give a later one, or start again with -overwrite."
            )

    @contextmanager
    def petsc_options(self) -> Iterator[Mapping[str, str]]:
        """Holds the run's options in PETSc's database. May be nested."""
        missing, self._not_in_database = self._not_in_database, {}
        try:
            with petsc.options_in_force(missing, self._database):
                try:
                    yield self.petsc
                finally:  # PETSc forgets that an option was used as it leaves the database
                    if self._used is not None:
                        self._used.update(filter(petsc.option_was_used, self.petsc))
        finally:
            self._not_in_database = missing

    def review_petsc_options(self) -> dict[str, str]:
        """After the first solve: warn of those that have no effect, and return those to keep."""
        kept, used, self._used = {}, self._used or set(), None
        for name, entry in self._petsc.items():
            is_used = name in used
            if not entry.shipped and (why := self._why_idle(name, is_used)):
                self._warn(f"-{name} {why}")
            if (is_used or not entry.shipped) and not resolve.belongs_to_launch(name):
                kept[name] = entry.text
        stored = self.stored_petsc if self.checkpoint else {}
        given = {entry.name for entry in self.given}
        is_same_solver = all(stored.get(name) == kept[name] for name in given & set(kept))
        return stored | kept if is_same_solver else kept  # what is used varies with the ranks

    def _why_idle(self, name: str, is_used: bool) -> str | None:
        if name in _STORAGE_TYPES:
            return "has no effect: petscnet's matrix is always AIJ, with plain vectors, on the CPU."
        if resolve.acts_on_petsc_itself(name):
            if name in ("log_view", "petsc_help") or petsc.has_option(name):
                return None
            return "has no effect once PETSc has started. Put it in PETSC_OPTIONS."
        if is_used or name in _READ_BY_US:
            return None
        meant = resolve.synonym_of(name)
        remedy = f"Did you mean -{meant}?" if meant else "Check its spelling, and the solver."
        return f"was not used by PETSc or petscnet, and has no effect. {remedy}"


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


def _default_rtol(settings: Settings, is_geometric: bool) -> float:
    """The rule: TestD's |C| at t = 2 stays within 1e-3 of a run with -ksp_rtol 1e-12.

    At a given residual, less error is left on a finer grid, and far less by the geometric cycle.
    """
    rtol = 1e-3 if is_geometric else min(max(min(settings.N) / 750_000, 2e-4), 1e-3)
    if settings.scheme == "adaptive":  # or the solver's noise would set the step
        rtol = max(min(rtol, settings.tolerance / 10), 1e-10)
    return rtol
