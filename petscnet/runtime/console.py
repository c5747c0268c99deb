"""What a run says while it goes: a bar on a terminal, a line now and then in a log."""

import os
import sys
import time
from contextlib import suppress
from typing import Any

import psutil
from tqdm import tqdm

from petscnet.runtime.streams import print_line

_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "orted", "prte", "hydra", "srun", "slurmstepd")
_FIRST_LINE_SECONDS, _LINE_SECONDS = 5.0, 60.0


class Console:
    """Only the rank that `speaks` prints."""

    def __init__(self, speaks: bool) -> None:
        self._speaks, self.quiet = speaks, False
        self._bar: tqdm | None = None

    def say(self, text: str) -> None:
        if self._speaks and not self.quiet:
            print_line(text, sys.stdout)

    def warn(self, text: str) -> None:
        if self._speaks:
            print_line(f"petscnet: warning: {text}", sys.stderr)

    def begin_progress(self, t_start: float, t_end: float) -> None:
        self._t_start, self._t_end = t_start, t_end
        self._started = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS
        if self._speaks and not self.quiet and t_end > t_start and _writes_to_terminal():
            layout = "{percentage:3.0f}%|{bar}| {desc}"
            self._bar = tqdm(
                total=1.0, file=sys.stdout, bar_format=layout, ncols=79, nrows=24, miniters=0
            )

    def show_progress(self, state: Any) -> None:
        elapsed = time.monotonic() - self._started
        if self._bar is None and elapsed < self._next_line:
            return
        done = (state.time - self._t_start) / (self._t_end - self._t_start)
        left = tqdm.format_interval(elapsed * (1 - done) / done)
        line = f"t {state.time:<7.4g} energy {state.energy:<10.5g} "
        line += f"{state.iterations:2d} iterations  {left} left"
        if self._bar is None:
            self.say(f"step {state.step:<7d} {line}")
            self._next_line = elapsed + min(elapsed, _LINE_SECONDS)
        else:
            self._bar.set_description_str(line, refresh=False)
            self._bar.update(min(done, 1.0) - self._bar.n)

    def end_progress(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _writes_to_terminal() -> bool:
    """A launcher hands its ranks a pipe or a pseudo-terminal of its own: ask where it writes."""
    if sys.stdout is None or getattr(sys.stdout, "closed", False):
        return False
    outermost = None
    with suppress(psutil.Error, OSError):
        for parent in psutil.Process().parents():
            if not parent.name().startswith(_LAUNCHERS):
                break
            outermost = parent
        if outermost:
            return os.readlink(f"/proc/{outermost.pid}/fd/1").startswith(("/dev/pts", "/dev/tty"))
    return outermost is None and getattr(sys.stdout, "isatty", bool)()
