"""Writes that are not believed until the system has synced them and they have been read back."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_PIECE_BYTES = 1 << 18  # what is read back at a time stays in the CPU's cache
BINARY = getattr(os, "O_BINARY", 0)  # or Windows would translate line ends
MISMATCH = "what was read back is not what was written"


class CheckedFile:
    """One process's part of a file: `write`, then `sync`, then `verify`. Each raises OSError."""

    def __init__(self, path: Path, *, create: bool = False) -> None:
        self._path = path
        # Not for reading too: NFS would then write whole pages, over the bytes of other nodes.
        flags = os.O_WRONLY | (os.O_CREAT | os.O_EXCL if create else 0)
        self._descriptor: int | None = os.open(path, flags | BINARY, 0o666)
        self._pieces: list[tuple[int, int, int]] = []  # offset, length, digest

    def write(self, offset: int, content: bytes | NDArray) -> None:
        assert self._descriptor is not None
        data = np.frombuffer(content, np.uint8)
        for start in range(0, data.size, _PIECE_BYTES):
            piece = data[start : start + _PIECE_BYTES]
            self._pieces.append((offset + start, piece.size, _digest(piece)))
        write_all(self._descriptor, offset, data.data)
        if data.size >= _PIECE_BYTES:
            with suppress(AttributeError, OSError):  # sets the disk to work while we go on
                os.posix_fadvise(self._descriptor, offset, data.size, os.POSIX_FADV_DONTNEED)

    def sync(self) -> None:
        """A network file system may report a full quota only here, or even on closing."""
        assert self._descriptor is not None
        os.fsync(self._descriptor)
        descriptor, self._descriptor = self._descriptor, None
        os.close(descriptor)

    def verify(self) -> None:
        buffer = np.empty(_PIECE_BYTES, np.uint8)
        with self._path.open("rb") as file:
            for offset, length, digest in self._pieces:
                file.seek(offset)
                piece = buffer[:length]
                if file.readinto(piece.data) != length or _digest(piece) != digest:
                    raise OSError(MISMATCH)

    def close(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = None


def write_all(descriptor: int, offset: int, data: bytes | memoryview) -> None:
    while data:
        if hasattr(os, "pwrite"):
            count = os.pwrite(descriptor, data, offset)
        else:  # Windows
            os.lseek(descriptor, offset, os.SEEK_SET)
            count = os.write(descriptor, data)
        if not count:
            raise OSError("the file system takes no more data")
        offset, data = offset + count, data[count:]


def _digest(piece: NDArray[np.uint8]) -> int:
    """Tells lost and garbled bytes at the memory's speed, where a CRC would rival the disk's time.

    Sums of 32-bit words cannot wrap around, so no hole of zeros can cancel itself.
    """
    whole = piece.size - piece.size % 4
    return int(piece[:whole].view(np.uint32).sum(dtype=np.uint64)) + int(piece[whole:].sum())
