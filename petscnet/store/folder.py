"""The run's folder: the names in it, who may write there, and what a start or a resume clears."""

import json
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from petscnet.runtime.errors import InputError, OutputError
from petscnet.runtime.parallel import agreeing, on_root
from petscnet.store.atomic import PARTIAL, writing
from petscnet.store.checkpoint import Checkpoint, open_checkpoint
from petscnet.store.contents import TREE_FILES
from petscnet.store.layout import DamagedFileError
from petscnet.store.lock import FolderLock, shows_lock
from petscnet.store.reading import exists, read_if_present, reading

_SNAPSHOTS = "[0-9]" * 9 + ".h5"
_GRAPH = ("network.json", "graph.graphml", "graph.png", "graph.vtp")
_GRAPHS = (
    *(*_GRAPH, *TREE_FILES, "comparison.json", "comparison.png"),
    *(f"picture/{name}" for name in _GRAPH),
)
_DERIVED = (
    *("network.png", "growth.gif", "verify.json", "verify.png", *_GRAPHS),
    *(f"{plot}.{form}" for plot in ("modulus", "flux", "energy") for form in ("png", "pdf", "svg")),
)


class RunFolder:
    """Its methods are collective, and rank 0 does the work."""

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        self.path, self._comm = path, comm
        self.final, self.summary = path / "final.h5", path / "summary.json"
        self.checkpoint, self.previous = path / "checkpoint.h5", path / "checkpoint.previous.h5"
        self.options, self.history = path / "options.opts", path / "history.csv"
        self.xdmf, self.picture = path / "fields.xdmf", path / "network.png"
        self.snapshots, self.inputs = path / "snapshots", path / "input_fields"
        self.lock: FolderLock | None = None
        self._overlooked: list[Path] = []  # checkpoints that a resume looked for in vain

    def snapshot(self, index: int) -> Path:
        return self.snapshots / f"{index:09d}.h5"

    def claim(self, *, reuse: bool, create: bool) -> None:
        """Lock the folder if it is there, or if we may `create` it. `reuse` lets it hold a run."""

        def claim() -> str | None:
            with writing(self.path):
                nearest = next(each for each in (self.path, *self.path.parents) if exists(each))
                if not nearest.is_dir():
                    raise InputError(f"-output {self.path}: {nearest} is a file. Name a folder.")
                if self.lock or not (create or nearest == self.path):
                    return None
                self.path.mkdir(parents=True, exist_ok=True)
                self.lock = FolderLock(self.path)
                if not reuse and any(map(exists, self._files())):
                    raise InputError(
                        f"-output {self.path} already holds a run. Continue it with -resume, "
                        "replace it with -overwrite, or choose another folder."
                    )
                return self.lock.content

        if content := on_root(self._comm, claim):
            with agreeing(self._comm):
                if self._comm.rank > 0 and not shows_lock(self.path, content):
                    raise InputError(
                        f"-output {self.path}: rank {self._comm.rank}, on {socket.gethostname()}, "
                        "does not see the folder that rank 0 sees. Choose one on a file system "
                        "that all nodes share."
                    )

    def latest_checkpoint(self, warn: Callable[[str], None]) -> Checkpoint | None:
        candidates = [self.checkpoint, self.previous]
        present = on_root(self._comm, lambda: list(filter(_is_there, candidates)))
        self._overlooked = [each for each in candidates if each not in present]
        faults = []
        for path in present:
            try:
                checkpoint = open_checkpoint(path, self._comm)
            except DamagedFileError as error:
                faults.append(str(error))
                continue
            for fault in faults:
                warn(f"{fault} Going on from {path.name}, at step {checkpoint.step}.")
            return checkpoint
        if not faults and on_root(self._comm, lambda: _is_there(self.final)):
            faults = [f"{self.path} holds a finished run, but not its checkpoint."]
        if faults:
            raise InputError(
                f"-resume: {' '.join(faults)} Start again with -overwrite, or start a new run from "
                "one of its fields files with -initial."
            )
        return None

    def read_options(self) -> bytes:
        return on_root(self._comm, lambda: read_if_present(self.options))

    def read_summary(self) -> dict[str, Any]:
        """The summary of a run that has ended and still has its final fields, or nothing."""

        def read() -> dict[str, Any]:
            text = read_if_present(self.summary) if _is_there(self.final) else b""
            try:
                return dict(json.loads(text))
            except (TypeError, ValueError):
                return {}

        return on_root(self._comm, read)

    def rewind(self, checkpoint: Checkpoint | None) -> None:
        """Remove what came after a checkpoint, or the whole run. Other files are left alone."""

        def rewind() -> None:
            with writing(self.path):
                for path in filter(exists, self._overlooked):
                    raise OutputError(
                        f"-resume: {path} was missing a moment ago, and is there now. Nothing was "
                        "changed. Check the file system, and try again."
                    )
                doomed = [*self._files(), *(self.snapshots / name for name in _GRAPHS)]
                if checkpoint:
                    first_stale = self.snapshot(checkpoint.progress.snapshots)
                    doomed = [self.summary, self.final, self.xdmf]
                    doomed += [each for each in self._snapshots() if each >= first_stale]
                    if checkpoint.path == self.previous and exists(self.checkpoint):
                        # The next checkpoint must not push the damaged one over the good one.
                        self.checkpoint.replace(self.path / "checkpoint.damaged.h5")
                doomed += [self.path / name for name in _DERIVED]
                for folder in (self.path, self.snapshots, self.inputs):
                    doomed += folder.glob(f".*{PARTIAL}*")
                for file in doomed:
                    with suppress(NotADirectoryError):  # a file of the user's is named picture
                        file.unlink(missing_ok=True)
                with suppress(OSError):  # unless it holds more
                    (self.path / "picture").rmdir()

        on_root(self._comm, rewind)
        self._overlooked = []
        if checkpoint:
            checkpoint.free()

    def release(self) -> None:
        if self.lock:
            self.lock.release()
            self.lock = None

    def _snapshots(self) -> list[Path]:
        return sorted(self.snapshots.glob(_SNAPSHOTS))

    def _files(self) -> list[Path]:
        """In an order of deletion that a kill cannot turn into a resumable mix of two runs."""
        ends = [self.summary, self.final, self.previous, self.checkpoint, self.options]
        return [*ends, self.history, self.xdmf, *self._snapshots()]


def _is_there(path: Path) -> bool:
    with reading(path):
        return exists(path)
