"""Reading that tells what a file holds from what the file system failed to deliver."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from petscnet.runtime.errors import InputError, OutputError, PetscnetError
from petscnet.store.checked import BINARY


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Report the system's failure to read `path`, which says nothing of the file's health."""
    try:
        yield
    except PetscnetError:
        raise
    except PermissionError:
        raise InputError(f"{path} cannot be read; check its permissions.") from None
    except OSError as error:
        raise OutputError(
            f"cannot read {path}: {error.strerror or error}. The fault may pass, so the file is "
            "left as it is. Try again; if it stays unreadable, move it away."
        ) from None


def exists(path: Path | str) -> bool:
    """Unlike `Path.exists`, it never takes a failing file system for an absent file."""
    try:
        os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def read_if_present(path: Path) -> bytes:
    with reading(path):
        return path.read_bytes() if exists(path) else b""


class WatchedFile(io.RawIOBase):
    """A stream for h5py, which expects full reads and blurs errors.

    Its `with` block ends in the system's own error, if there was one, whatever h5py made of it.
    """

    _fault: BaseException | None = None
    _descriptor = -1

    def __init__(self, path: Path | str) -> None:
        self._path, self._position = path, 0
        self._descriptor = os.open(path, os.O_RDONLY | BINARY)
        self._size = os.fstat(self._descriptor).st_size

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        rest = memoryview(buffer).cast("B")
        wanted = len(rest)
        if self._position + wanted > self._size:
            raise OSError("it ends too early")
        try:
            while rest:
                if hasattr(os, "preadv"):
                    count = os.preadv(self._descriptor, [rest], self._position)
                else:  # Windows
                    with io.FileIO(self._descriptor, closefd=False) as file:
                        file.seek(self._position)
                        count = file.readinto(rest)
                if not count:
                    raise OSError("it shrank while it was read")
                self._position, rest = self._position + count, rest[count:]
        except BaseException as error:  # Ctrl-C too
            self._fault = error
            raise
        return wanted

    def close(self) -> None:
        if self._descriptor >= 0:
            descriptor, self._descriptor = self._descriptor, -1
            os.close(descriptor)
        super().close()

    def __exit__(self, *error: object) -> None:
        with reading(self._path):
            self.close()
            if self._fault:
                raise self._fault
