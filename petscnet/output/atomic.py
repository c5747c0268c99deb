"""Files that are either whole or absent, whenever the job is killed and whichever write fails."""

import errno
import io
import os
import signal
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from petscnet.errors import OutputError, PetscnetError
from petscnet.output.checked import CheckedFile

PARTIAL = ".partial"
_HELD_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGALRM)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's refusal to write `path` as an OutputError.

    Signals wait meanwhile: on a network file system they can make any call fail, a rename too.
    """
    held_before = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, _HELD_SIGNALS)
        yield
    except PetscnetError:
        raise
    except OSError as error:
        raise OutputError(
            f"cannot write {path}: {error.strerror or error}. The files written earlier are "
            "intact. Free some space, check the quota and the permissions, or choose another "
            "-output."
        ) from None
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, held_before)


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


def write_bytes(path: Path, content: bytes) -> None:
    partial = partial_name(path)
    with writing(path):
        try:
            with closing(CheckedFile(partial, create=True)) as file:
                file.write(0, content)
                file.sync()
                file.verify()
            publish(partial, path)
        except BaseException:
            discard(partial)
            raise


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="surrogateescape"))


@contextmanager
def replacing(path: Path) -> Iterator[io.BytesIO]:
    """Yield a stream for a library to save to, which becomes `path` if all goes well."""
    stream = io.BytesIO()
    yield stream
    write_bytes(path, stream.getvalue())
