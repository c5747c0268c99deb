"""A text file that grows before its last lines, and is whole or absent at any moment."""

import os
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from petscnet.store.atomic import discard, partial_name, publish, writing
from petscnet.store.checked import CheckedFile


class GrowingFile:
    """An addition costs the same however long the file is.

    It goes into a hidden twin, which is one addition behind. Then the two change places.
    """

    def __init__(self, path: Path, head: str, foot: str) -> None:
        self._path, self._body, self._foot = path, bytearray(head.encode()), foot.encode()
        self._twin = partial_name(path)
        self._bodies: dict[tuple[int, int], int] = {}  # how much the files that we wrote have of it

    def append(self, text: str) -> None:
        self._body += text.encode(errors="surrogateescape")
        twin, self._twin = self._twin, partial_name(self._path)
        with ExitStack() as cleanup, writing(self._path):
            cleanup.callback(discard, twin)
            if not (start := self._bodies.pop(_stamp(twin), 0)):  # it is new, or was edited
                twin.unlink(missing_ok=True)
            with closing(CheckedFile(twin, create=not start)) as file:
                file.write(start, bytes(self._body[start:]) + self._foot)
                file.sync()
                file.verify()
            self._bodies[_stamp(twin)] = len(self._body)
            with suppress(FileNotFoundError):
                try:
                    os.link(self._path, self._twin)
                except OSError:  # without hard links, it is absent for a moment
                    self._path.replace(self._twin)
            publish(twin, self._path)

    def close(self) -> None:
        discard(self._twin)


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return 0, 0
    return status.st_size, status.st_mtime_ns
