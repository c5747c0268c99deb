"""Writes a run into its folder, step by step."""

import json
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from petscnet import __version__
from petscnet.mesh.blocks import Blocks
from petscnet.mesh.grid import Grid
from petscnet.runtime.errors import InputError, OutputError
from petscnet.runtime.parallel import agreeing, on_root
from petscnet.runtime.petsc import stage
from petscnet.schemes.base import Scheme
from petscnet.schemes.system import State
from petscnet.simulation import resources, solver_memory
from petscnet.simulation.computation import Computation
from petscnet.simulation.grids import Grids
from petscnet.simulation.picture import save_picture
from petscnet.simulation.restart import Change, capture
from petscnet.simulation.snapshots import snapshot_of, whole_state
from petscnet.store.atomic import write_text, writing
from petscnet.store.blockwriter import BlockWriter
from petscnet.store.checkpoint import Checkpoint, seal
from petscnet.store.folder import RunFolder
from petscnet.store.history import History
from petscnet.store.layout import format_version, open_fields, stored_shape
from petscnet.store.xdmf import Entry, Series

_ROUND_OFF = 1e-9
_SLOW_DISK = 50e6  # bytes a second, assumed until a checkpoint has been timed


class Recorder:
    """`options` is the text of options.opts, and `changes` lists those made at all resumes."""

    def __init__(
        self, folder: RunFolder, grids: Grids, options: str, changes: list[Change]
    ) -> None:
        self._folder, self._grids, self._options, self._changes = folder, grids, options, changes
        self._settings = grids.computation.system.settings
        self._history = History(folder.history)
        model = grids.computation.system.model
        self._series = Series(folder.xdmf, model, self._settings.size, grids.frame)
        self._snapshot_count = 0
        self._recorded_time: float | None = None
        self._checkpointed_at = time.monotonic()
        self.checkpoint_seconds = resources.checkpoint_bytes(self._settings, {}) / _SLOW_DISK
        self.seconds_in_checkpoints = 0.0
        self.checkpointed_step: int | None = None  # in this launch
        self.checkpoint_is_due = not self._settings.checkpoint_interval  # after the next step
        self.failure: OutputError | None = None  # rank 0's

    @property
    def _computation(self) -> Computation:
        return self._grids.computation

    @property
    def _scheme(self) -> Scheme:
        return self._computation.scheme

    @property
    def _grid(self) -> Grid:
        return self._computation.grid

    def _writer(self, blocks: Blocks | None = None) -> BlockWriter:
        return BlockWriter(self._grid, self._settings.io_hints or (), blocks)

    def begin(self, checkpoint: Checkpoint | None, warn: Callable[[str], None]) -> None:
        """The copies come first: an original may be a file of the run that is being replaced."""
        folder, copies = self._folder, self._computation.provenance.copies
        assert copies
        copies.write(self._writer(self._grids.final.blocks))
        folder.rewind(checkpoint)
        if checkpoint:
            self._snapshot_count = checkpoint.progress.snapshots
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
            self._series.add(self._earlier_snapshots())

        on_root(self._grid.comm, open_files)

    def _earlier_snapshots(self) -> Iterator[Entry]:
        for path in map(self._folder.snapshot, range(self._snapshot_count)):
            # Users thin their snapshots out.
            with suppress(InputError), open_fields(path) as file:
                yield self._entry(path, float(file.attrs["time"]), stored_shape(file), file)

    def _entry(self, path: Path, time: float, shape: tuple[int, ...], datasets: Any) -> Entry:
        return Entry(path.relative_to(self._folder.path).as_posix(), time, shape, tuple(datasets))

    def record(self, state: State) -> None:
        """A row of the history, and the snapshots and the checkpoint that are due.

        Most steps need no communication: a `failure` waits for the ranks' next vote.
        """
        with stage("Output"):
            if self._grid.comm.rank == 0:
                try:
                    assert self._folder.lock
                    self._folder.lock.check()
                    self._history.append(state)
                except OutputError as error:
                    self.failure = error
            self._take_snapshots(state.time)
        if self.checkpoint_is_due:
            self.write_checkpoint()

    def share_failure(self) -> None:
        with agreeing(self._grid.comm):
            if failure := self.failure:
                self.failure = None
                raise failure

    @property
    def seconds_to_checkpoint(self) -> float:
        return self._checkpointed_at + self._settings.checkpoint_interval - time.monotonic()

    def _take_snapshots(self, now: float) -> None:
        interval, before = self._settings.snapshot_interval, self._recorded_time
        self._recorded_time = now
        if not interval:
            return
        first = 0 if before is None else math.floor(before / interval + _ROUND_OFF) + 1
        for multiple in range(first, math.floor(now / interval + _ROUND_OFF) + 1):
            self.share_failure()
            state = self._scheme.state_at(multiple * interval)
            self._write_snapshot(state)
            if state.time == now:
                break

    def _write_snapshot(self, state: State) -> None:
        path, attributes = self._folder.snapshot(self._snapshot_count), self._attributes(state)
        blocks, fields = snapshot_of(self._computation.system, state)
        if (k := self._settings.snapshot_coarsen or 1) > 1:
            attributes["coarsening"] = k
        self._writer(blocks).write_hdf5(path, fields, attributes)
        self._snapshot_count += 1
        entry = self._entry(path, state.time, blocks.shape, fields)
        on_root(self._grid.comm, lambda: self._series.add([entry]))

    def write_checkpoint(self, with_solver: bool = True) -> None:
        started, folder = time.monotonic(), self._folder
        system, state = self._computation.system, self._scheme.state
        with stage("Output"):
            self.share_failure()
            on_root(self._grid.comm, self._history.sync)
            progress, more = capture(self._computation, self._changes, self._snapshot_count)
            solver, its_blocks = solver_memory.capture(system) if with_solver else ({}, {})
            blocks = whole_state(system, state) | more | its_blocks
            attributes = seal(self._attributes(state), progress, solver, blocks, self._grid)
            self._writer().write_hdf5(folder.checkpoint, blocks, attributes, folder.previous)
        self._checkpointed_at = time.monotonic()
        self.checkpoint_seconds = self._checkpointed_at - started
        self.seconds_in_checkpoints += self.checkpoint_seconds
        self.checkpointed_step = state.step

    def write_result(self) -> None:
        state, folder = self._scheme.state, self._folder
        with stage("Output"):
            fields = whole_state(self._computation.system, state)
            self._writer().write_hdf5(folder.final, fields, self._attributes(state))
            entry = self._entry(folder.final, state.time, self._grid.shape, fields)
            del fields
            on_root(self._grid.comm, lambda: self._series.end_with(entry))
            modulus = self._computation.system.model.modulus(state.u[self._grid.owned])
            save_picture(folder.picture, modulus, self._grid, self._attributes(state))

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        text = json.dumps(summary, indent=2) + "\n"
        on_root(self._grid.comm, lambda: write_text(self._folder.summary, text))

    def _attributes(self, state: State) -> dict[str, Any]:
        changed, growth = (
            [each["option"] for each in self._changes],
            self._computation.system.growth,
        )
        optional: dict[str, Any] = {
            "clock_off_since": state.clock.off_since,
            "growth": growth.at(state.time) if self._settings.growth else None,
        }
        optional |= self._grids.frame.attributes() if self._settings.frame else {}
        return {name: value for name, value in optional.items() if value is not None} | {
            "format_version": format_version(self._settings, changed),
            "petscnet_version": __version__,
            "clock_lag": state.clock.lag,
            "model": self._settings.model,
            "time": state.time,
            "step": state.step,
            "size": np.array(self._grid.size),
            "options": self._options.encode(errors="replace").decode(),
        }

    def close(self) -> None:
        self._history.close()
        self._series.close()
