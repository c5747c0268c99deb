"""One launch of a run: its settled options, its folder, and the checkpoint that it goes on from."""

import dataclasses
import functools
import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from mpi4py import MPI

from petscnet.inputs import framing
from petscnet.runtime.errors import InputError
from petscnet.runtime.parallel import on_root
from petscnet.runtime.text import decode_lines
from petscnet.settings import resolve
from petscnet.settings.entries import Entry, from_lines
from petscnet.settings.files import in_folder
from petscnet.settings.frame import UserFrame
from petscnet.settings.options import START_OPTIONS, Settings
from petscnet.settings.stored import FUNCTION_OF_TIME
from petscnet.settings.values import as_text
from petscnet.simulation.given import Given
from petscnet.simulation.solver_options import SolverOptions
from petscnet.store.checkpoint import Checkpoint
from petscnet.store.folder import RunFolder
from petscnet.store.layout import open_fields

_folders: "weakref.WeakSet[RunFolder]" = weakref.WeakSet()  # of this process's launches


@dataclasses.dataclass(frozen=True)
class Resumed:
    """A checkpoint, and the options with which it was written."""

    checkpoint: Checkpoint
    settings: Settings
    petsc: dict[str, str]


@dataclasses.dataclass(frozen=True)
class Launch:
    given: Given
    asked: Settings
    settings: Settings  # those asked for, but with a resumed run's own start
    petsc: SolverOptions
    folder: RunFolder | None
    resumed: Resumed | None
    frame: UserFrame

    @property
    def checkpoint(self) -> Checkpoint | None:
        return self.resumed.checkpoint if self.resumed else None


def open_launch(
    comm: MPI.Comm, given: Given, cleanup: ExitStack, warn: Callable[[str], None]
) -> Launch:
    """Lock the folder if it exists, and take up a run to resume."""
    folder, checkpoint, lines = None, None, []
    if output := given.ours.get("output"):
        folder, resumes = RunFolder(output, comm), given.ours.get("resume", False)
        on_root(comm, lambda: _check_is_free(folder))
        cleanup.callback(folder.release)
        folder.claim(reuse=resumes or given.ours.get("overwrite", False), create=False)
        if resumes:
            checkpoint = folder.latest_checkpoint(warn)
            lines = _stored_entries(folder, checkpoint, comm)
    return settle_options(given, comm.size, folder, checkpoint, lines)


def settle_options(
    given: Given,
    ranks: int,
    folder: RunFolder | None = None,
    checkpoint: Checkpoint | None = None,
    stored_entries: Sequence[Entry] = (),
) -> Launch:
    """The given options are laid over those that a run to resume has stored."""
    stored, stored_petsc = resolve.parse(stored_entries)
    asked = Settings(**stored | given.ours)
    resolve.check_together(asked)
    texts = {name: entry.text for name, entry in stored_petsc.items()}
    resumed = Resumed(checkpoint, Settings(**stored), texts) if checkpoint else None
    frame = framing.frame_of_length(asked)
    if asked.frame == "file" and resumed:  # the file may be gone by now
        frame = on_root(given.comm, lambda: _stored_frame(resumed.checkpoint))
        asked = framing.in_stored_box(asked, resumed.settings)
    elif asked.frame == "file":
        frame, sides = on_root(given.comm, lambda: framing.shape_in_file(asked))
        asked = framing.with_fitted_box(asked, sides, stored | given.ours)
    asked = settings = framing.with_presets_inlets(asked, frame, given.entries)
    if resumed:
        _check_resume(resumed, asked)
        start = {name: getattr(resumed.settings, name) for name in START_OPTIONS}
        settings = dataclasses.replace(asked, **start)
    solver = SolverOptions(settings, stored_petsc, given, ranks)
    return Launch(given, asked, settings, solver, folder, resumed, frame)


def _stored_frame(checkpoint: Checkpoint) -> UserFrame:
    with open_fields(checkpoint.path) as file:
        return UserFrame.stored_in(file.attrs)


def _check_is_free(folder: RunFolder) -> None:
    if any(other.lock and other.path == folder.path for other in _folders):
        raise InputError(
            f"-output {folder.path} is in use by another simulation of this process. "
            "Call its close(), or create it in a `with` block."
        )
    _folders.add(folder)


def _stored_entries(
    folder: RunFolder, checkpoint: Checkpoint | None, comm: MPI.Comm
) -> list[Entry]:
    text = checkpoint.options.encode() if checkpoint else folder.read_options()
    lines = from_lines(decode_lines(text), f"the options stored in {folder.path}")
    lines = in_folder(lines, folder.options, functools.partial(on_root, comm), lambda doubt: None)
    return [dataclasses.replace(entry, shipped=True) for entry in _with_omega([*lines])]


def _with_omega(lines: list[Entry]) -> list[Entry]:
    """Version 0.1.0 over-relaxed GAMG's smoother for large aggregates, and did not store that."""
    stored, omega = {entry.name: entry.text for entry in lines}, "mg_levels_pc_sor_omega"
    if (
        stored.get("mg_levels_pc_type") != "sor"
        or stored.get("pc_type") != "gamg"
        or omega in stored
    ):
        return lines
    return [*lines, Entry(omega, "1" if "pc_gamg_threshold" in stored else "1.4")]


def _check_resume(resumed: Resumed, settings: Settings) -> None:
    for name in ("model", "frame", "size"):
        before, now = (
            as_text(getattr(each, name) or "unset") for each in (resumed.settings, settings)
        )
        if before != now:
            raise InputError(
                f"-resume cannot change -{name} from {before} to {now}. Start a new run; "
                "-initial takes a fields file of any size."
            )
    if any(new < old for new, old in zip(settings.N, resumed.checkpoint.shape[::-1], strict=True)):
        raise InputError(
            f"-resume can refine a run, but not coarsen it: -N {as_text(settings.N)} is below the "
            f"checkpoint's {as_text(resumed.checkpoint.shape[::-1])}. Start a new run; -initial "
            "takes a fields file of any resolution."
        )
    texts = [part for part in settings.source if isinstance(part, str)]
    if resumed.checkpoint.progress.own_source and FUNCTION_OF_TIME in texts:
        raise InputError(
            "-resume: this run has a function of t as its source, which no file can hold. Resume "
            "it from Python, with the same source=."
        )
    if settings.t_end < (time := resumed.checkpoint.time):
        raise InputError(
            f"-t_end {settings.t_end:g} lies before the checkpoint, at t = {time:g}. Give a later "
            "one, or start again with -overwrite."
        )
