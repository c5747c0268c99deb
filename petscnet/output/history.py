"""history.csv: a row per step."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from petscnet.output.atomic import write_text, writing

COLUMNS = (
    *("step", "time", "dt", "energy", "iterations"),
    *("diffusion", "pumping", "metabolic", "change"),
)


class History:
    """Appends rows, unbuffered, so that the file can be followed while the job runs."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor = -1

    def open(self, kept_rows: int, warn: Callable[[str], None]) -> None:
        """Keeps the rows of the steps below `kept_rows`, and drops later or torn ones."""
        path = self._path
        with writing(path):
            last_step = _truncate(path, kept_rows) if path.exists() else None
            if last_step is None:
                write_text(path, ",".join(COLUMNS) + "\n")
            if kept_rows and last_step != kept_rows - 1:
                warn(f"{path} lacks rows before step {kept_rows}; the run goes on without them.")
            self._descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)

    def append(self, state: object) -> None:
        row = (",".join(repr(getattr(state, column)) for column in COLUMNS) + "\n").encode()
        with writing(self._path):
            while row:
                row = row[os.write(self._descriptor, row) :]

    def sync(self) -> None:
        with writing(self._path):
            os.fsync(self._descriptor)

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
            if not (row.endswith(b"\n") and step.isdigit() and int(step) < kept_rows):
                break
            last_step, end = int(step), end + len(row)
        file.truncate(end)
    return last_step
