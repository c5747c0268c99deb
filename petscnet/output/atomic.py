"""Files that are either whole or absent, whenever the job is killed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from petscnet.errors import OutputError, PetscnetError

PARTIAL = ".partial"


def partial_name(path: Path) -> Path:
    return path.with_name(f".{path.name}{PARTIAL}")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(partial: Path, path: Path) -> None:
    """Give a finished file its name, durably."""
    sync(partial)
    partial.replace(path)
    with suppress(OSError):  # not every file system can sync a folder
        sync(path.parent)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's refusal to write `path` as an OutputError."""
    try:
        yield
    except PetscnetError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise OutputError(
            f"cannot write {path}: {cause}. The files written earlier are intact. "
            "Free some space, check the permissions, or choose another -output."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name to write to, which becomes `path` if all goes well."""
    partial = partial_name(path)
    try:
        with writing(path):
            yield partial
            publish(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="surrogateescape")
