"""history.csv: a row per step."""

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from petscnet.store.atomic import write_text, writing
from petscnet.store.checked import MISMATCH, write_all
from petscnet.store.reading import exists

COLUMNS = (
    *("step", "time", "dt", "energy", "iterations"),
    *("diffusion", "pumping", "metabolic", "change"),
)


class History:
    """Appends rows, unbuffered, so that the file can be followed while the job runs."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor = -1
        self._verified = self._end = 0  # places in the file
        self._crc = 0  # of the bytes between them

    def open(self, kept_rows: int, warn: Callable[[str], None]) -> None:
        """Keeps the rows of the steps below `kept_rows`, and drops later or torn ones."""
        path = self._path
        with writing(path):
            last_step = _truncate(path, kept_rows) if exists(path) else None
            if last_step is None:
                write_text(path, ",".join(COLUMNS) + "\n")
            if kept_rows and last_step != kept_rows - 1:
                warn(f"{path} lacks rows before step {kept_rows}; the run goes on without them.")
            self._descriptor = os.open(path, os.O_RDWR)
            self._verified = self._end = os.fstat(self._descriptor).st_size

    def append(self, state: object) -> None:
        row = (",".join(repr(getattr(state, column)) for column in COLUMNS) + "\n").encode()
        with writing(self._path):
            write_all(self._descriptor, self._end, row)
        self._end, self._crc = self._end + len(row), zlib.crc32(row, self._crc)

    def sync(self) -> None:
        """Make sure of the rows so far, before a checkpoint counts on them."""
        with writing(self._path), open(self._descriptor, "rb", closefd=False) as file:
            os.fsync(self._descriptor)
            file.seek(self._verified)
            if zlib.crc32(file.read(self._end - self._verified)) != self._crc:
                raise OSError(MISMATCH)
        self._verified, self._crc = self._end, 0

    def close(self) -> None:
        with suppress(OSError):
            os.close(self._descriptor)


def _truncate(path: Path, kept_rows: int) -> int | None:
    """Returns the last step that is left, if any is."""
    last_step = None
    with path.open("r+b") as file:
        end = len(file.readline())
        for row in file:
            step = row.partition(b",")[0]
            # A row beyond the checkpoint was never verified, and may hold any number.
            first = 0 if last_step is None else last_step + 1
            if not (row.endswith(b"\n") and step.isdigit() and first <= int(step) < kept_rows):
                break
            last_step, end = int(step), end + len(row)
        file.truncate(end)
    return last_step
