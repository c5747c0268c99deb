"""Files that are either whole or absent, whenever the job is killed and whichever write fails."""

import errno
import io
import os
import signal
import uuid
from collections.abc import Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    closing,
    contextmanager,
    nullcontext,
    suppress,
)
from pathlib import Path
from typing import Any, Self

from petscnet.runtime.errors import OutputError, PetscnetError
from petscnet.runtime.interrupts import signals_named
from petscnet.store.checked import CheckedFile

PARTIAL = ".partial"
_HELD_SIGNALS = signals_named("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGALRM")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's refusal to write `path` as an OutputError.

    Signals wait meanwhile: on a network file system they can make any call fail, a rename too.
    """
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        with _reporting(path):
            yield
        return
    held_before = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, _HELD_SIGNALS)
        with _reporting(path):
            yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, held_before)


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except PetscnetError:
        raise
    except OSError as error:
        raise OutputError(
            f"cannot write {path}: {error.strerror or error}. The files written earlier are "
            "intact. Free some space, check the quota and the permissions, or choose another "
            "-output."
        ) from None


def partial_name(path: Path) -> Path:
    """Never the same twice: another node may remember a name as the file that it has become."""
    return path.with_name(f".{path.name}{PARTIAL}-{uuid.uuid4().hex[:8]}")


def publish(partial: Path, path: Path) -> None:
    """Give a verified file its name, durably."""
    partial.replace(path)
    try:
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:  # not every file system can sync a folder
        if error.errno in (errno.EIO, errno.ENOSPC, errno.EDQUOT):
            raise


def discard(partial: Path) -> None:
    with suppress(OSError):
        partial.unlink()


class Draft(io.RawIOBase):
    """What `replacing` gives a library to save to."""

    def __init__(self, file: CheckedFile, path: Path) -> None:
        self._file, self._path, self._size = file, path, 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, data: Any) -> int:
        data = bytes(data)
        with writing(self._path):
            self._file.write(self._size, data)
        self._size += len(data)
        return len(data)

    def open(self, mode: str) -> AbstractContextManager[Self]:
        """So that it serves where a path is expected."""
        return nullcontext(self)


@contextmanager
def replacing(path: Path) -> Iterator[Any]:
    """Yield a binary stream, whose content becomes `path` once it has been verified."""
    partial = partial_name(path)
    with ExitStack() as cleanup:
        cleanup.callback(discard, partial)
        with writing(path):
            file = cleanup.enter_context(closing(CheckedFile(partial, create=True)))
        with _reporting(path):  # drawing may be slow, and Ctrl-C must end it
            yield Draft(file, path)
        with writing(path):
            file.sync()
            file.verify()
            publish(partial, path)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as stream:
        stream.write(text.encode(errors="surrogateescape"))
