"""Writes a run into its folder, step by step."""

import dataclasses
import json
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from petscnet.errors import InputError
from petscnet.grid import OWNED, Array, Grid
from petscnet.output.atomic import write_text, writing
from petscnet.output.blockwriter import BlockWriter
from petscnet.output.checkpoint import Checkpoint, seal
from petscnet.output.copies import Copies
from petscnet.output.folder import RunFolder
from petscnet.output.history import History
from petscnet.output.layout import FORMAT_VERSION, open_fields
from petscnet.output.picture import save_picture
from petscnet.output.xdmf import describe_series
from petscnet.parallel import on_root
from petscnet.petsc import stage
from petscnet.settings.options import Settings

_ROUND_OFF = 1e-9
_SLOW_DISK = 50e6  # bytes a second, assumed until a checkpoint has been timed


@dataclasses.dataclass(frozen=True)
class Moment:
    """One rank's blocks of the components and the pressure, at one time."""

    step: int
    time: float
    fields: dict[str, Array]


class Source(Protocol):
    """What the recorder asks of the run."""

    def moment(self, time: float | None = None) -> Moment:
        """The latest state or, if the scheme can tell it, the one at a time in the last step."""

    def restart_data(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The progress and the further fields that a resume needs."""


class Recorder:
    def __init__(
        self, folder: RunFolder, settings: Settings, grid: Grid, source: Source, options: str
    ) -> None:
        self._folder, self._settings, self._grid, self._source = folder, settings, grid, source
        self._options = options
        self._writer = BlockWriter(grid, settings.io_hints or ())
        self._history = History(folder.history)
        self._snapshots: dict[str, float] = {}
        self._snapshot_count = 0
        self._recorded_time: float | None = None
        self._checkpointed_at = time.monotonic()
        self.checkpoint_seconds = 8 * 8 * grid.cells[0] * grid.cells[1] / _SLOW_DISK
        self.seconds_in_checkpoints = 0.0
        self.checkpointed_step: int | None = None  # in this launch

    def begin(
        self,
        checkpoint: Checkpoint | None,
        copies: Copies,
        warn: Callable[[str], None],
    ) -> None:
        """The copies come first: an original may be a file of the run that is being replaced."""
        folder = self._folder
        copies.write(self._writer)
        folder.rewind(checkpoint)
        if checkpoint:
            self._snapshot_count = checkpoint.progress["snapshots"]
            self._recorded_time = checkpoint.time
        else:
            copies.remove_others()
        copies.close()

        def open_files() -> None:
            if self._settings.snapshot_interval:
                with writing(folder.path):
                    folder.snapshots.mkdir(exist_ok=True)
            write_text(folder.options, self._options)
            self._history.open(checkpoint.step + 1 if checkpoint else 0, warn)
            for path in map(folder.snapshot, range(self._snapshot_count)):
                try:
                    with open_fields(path) as file:
                        self._list_snapshot(path.name, float(file.attrs["time"]))
                except InputError:
                    continue  # users thin their snapshots out
            self._write_series(self._snapshots)

        on_root(self._grid.comm, open_files)

    def record(self, state: Any) -> None:
        """A row of the history, and the snapshots and the checkpoint that are due."""

        def append() -> bool:
            assert self._folder.lock
            self._folder.lock.check()
            self._history.append(state)
            return time.monotonic() - self._checkpointed_at >= self._settings.checkpoint_interval

        with stage("Output"):
            checkpoint_is_due = on_root(self._grid.comm, append)
            self._take_snapshots(state.time)
        if checkpoint_is_due:
            self.write_checkpoint()

    def _take_snapshots(self, now: float) -> None:
        interval, before = self._settings.snapshot_interval, self._recorded_time
        self._recorded_time = now
        if not interval:
            return
        first = 0 if before is None else math.floor(before / interval + _ROUND_OFF) + 1
        for multiple in range(first, math.floor(now / interval + _ROUND_OFF) + 1):
            moment = self._source.moment(multiple * interval)
            path = self._folder.snapshot(self._snapshot_count)
            self._writer.write_hdf5(path, self._blocks(moment), self._attributes(moment))
            self._snapshot_count += 1
            self._list_snapshot(path.name, moment.time)
            on_root(self._grid.comm, lambda: self._write_series(self._snapshots))
            if moment.time == now:
                break

    def _list_snapshot(self, name: str, time: float) -> None:
        self._snapshots[f"{self._folder.snapshots.name}/{name}"] = time

    def _write_series(self, files: Mapping[str, float]) -> None:
        if files:
            grid, model = self._grid, self._settings.model
            text = describe_series(files, model, grid.is_masked, grid.cells, grid.size)
            write_text(self._folder.xdmf, text)

    def write_checkpoint(self) -> None:
        started, folder = time.monotonic(), self._folder
        with stage("Output"):
            on_root(self._grid.comm, self._history.sync)
            moment, (progress, more) = self._source.moment(), self._source.restart_data()
            blocks = self._blocks(moment) | more
            progress["snapshots"] = self._snapshot_count
            attributes = seal(self._attributes(moment), progress, blocks, self._grid)
            self._writer.write_hdf5(folder.checkpoint, blocks, attributes, folder.previous)
        self._checkpointed_at = time.monotonic()
        self.checkpoint_seconds = self._checkpointed_at - started
        self.seconds_in_checkpoints += self.checkpoint_seconds
        self.checkpointed_step = moment.step

    def write_result(self, modulus: Array) -> None:
        moment, folder = self._source.moment(), self._folder
        with stage("Output"):
            self._writer.write_hdf5(folder.final, self._blocks(moment), self._attributes(moment))
            series = dict(self._snapshots)
            if moment.time > max(series.values(), default=-math.inf):
                series[folder.final.name] = moment.time
            on_root(self._grid.comm, lambda: self._write_series(series))
            save_picture(folder.picture, modulus, self._grid, self._settings.model, moment.time)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        text = json.dumps(summary, indent=2) + "\n"
        on_root(self._grid.comm, lambda: write_text(self._folder.summary, text))

    def _blocks(self, moment: Moment) -> dict[str, Any]:
        has_domain = self._settings.domain is not None
        return moment.fields | ({"mask": self._grid.inside[OWNED]} if has_domain else {})

    def _attributes(self, moment: Moment) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "model": self._settings.model,
            "time": moment.time,
            "step": moment.step,
            "size": np.array(self._grid.size),
            "options": self._options.encode(errors="replace").decode(),
        }

    def close(self) -> None:
        self._history.close()
