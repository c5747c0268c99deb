"""Standard streams that may be closed, or lead to a pipe that nobody reads any more."""

import io
import os
import sys
from contextlib import suppress
from typing import Any, TextIO


def plug_closed_streams() -> None:
    """Or the next file to be opened would get the descriptor, and with it what PETSc prints."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def print_line(text: str, stream: TextIO | None) -> None:
    """A stream that is closed, full or plain ASCII must not end the run."""
    if stream is None:
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    with suppress(OSError, ValueError):
        try:
            print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
        except BrokenPipeError:  # Python would try the line again as it exits, and fail the script
            _discard(stream.fileno())


def make_streams_forgiving() -> None:
    """For the command, whose results are files: whatever cannot be printed is dropped."""
    plug_closed_streams()
    for name, descriptor in (("stdout", 1), ("stderr", 2)):
        if (stream := getattr(sys, name)) is getattr(sys, f"__{name}__"):
            buffer = io.BufferedWriter(_Forgiving(descriptor, "w", closefd=False))
            encoding = getattr(stream, "encoding", None)  # a batch job's may be plain ASCII
            setattr(sys, name, io.TextIOWrapper(buffer, encoding, "replace", line_buffering=True))


class _Forgiving(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data) or len(data)
        except OSError as error:
            if isinstance(error, BrokenPipeError):  # PETSc would report its own failed lines
                _discard(self.fileno())
            return len(data)


def _discard(descriptor: int) -> None:
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)
