"""What a fields file holds, and the one way to open it."""

import os
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from petscnet.models import model_named
from petscnet.models.base import Model
from petscnet.runtime.errors import InputError
from petscnet.settings.options import Settings
from petscnet.store.reading import WatchedFile, exists, reading

FORMAT_VERSION = 3  # the newest
_OPTIONS_OF_VERSION_3 = (
    *("growth", "refine", "fluctuation_model"),
    *("frame", "domain_label", "domain_turn"),
    *("snapshot_content", "snapshot_coarsen"),
)
MALFORMED = (KeyError, OSError, OverflowError, RuntimeError, TypeError, ValueError)  # from h5py


class DamagedFileError(InputError):
    """A file that is not, or is no longer, a whole fields file."""


def format_version(settings: Settings, changed: Iterable[str] = ()) -> int:
    """The oldest that can hold a run with these settings, and options `changed` at its resumes.

    Version 2 added the third dimension. Version 3 added options that an older reader would pass
    over, and runs whose files differ in their cells or their fields.
    """
    has_changed = {"N", *_OPTIONS_OF_VERSION_3}.intersection(changed)
    if has_changed or any(getattr(settings, name) for name in _OPTIONS_OF_VERSION_3):
        return 3
    return 1 if len(settings.N) == 2 else 2


@contextmanager
def open_fields(path: Path | str) -> Iterator[h5py.File]:
    """Open a fields file for reading. A fault of the system is an OutputError, never damage.

    HDF5 gets a stream, not the name. So it takes no locks, which cluster file systems may lack,
    does not mind that the caller has the file open too, and reads no more of a row than is asked.
    """
    with reading(path):
        if not exists(path) or not Path(path).is_file():
            raise InputError(f"{path} does not exist; check the path.")
        stream = WatchedFile(path)
    with stream:
        try:
            file = _open_stream(stream, path)
        except MALFORMED as error:
            raise DamagedFileError(f"{path} is damaged, or is no HDF5 file ({error}).") from None
        close = weakref.finalize(stream, file.close)  # at exit too, before Python is gone
        try:
            _validate(file, path)
            yield file
        finally:
            close()


def stored_model(file: h5py.File) -> Model:
    return model_named(file.attrs["model"], len(file.attrs["size"]))


def stored_shape(file: h5py.File) -> tuple[int, ...]:
    return tuple(file[stored_fields(file)[-1]].shape)


def stored_fields(file: h5py.File) -> tuple[str, ...]:
    """The state's components and its pressure, or a snapshot's modulus alone."""
    is_reduced = file.attrs["format_version"] >= 3 and "modulus" in file and "pressure" not in file
    return ("modulus",) if is_reduced else (*stored_model(file).components, "pressure")


def stored_dataset(file: h5py.File, name: str) -> h5py.Dataset:
    if name not in file:
        raise InputError(
            f"the snapshot at t = {file.attrs['time']:g} lacks {name}: its run had "
            "-snapshot_content modulus. Take the run's final.h5 or checkpoint.h5."
        )
    return file[name]


def _open_stream(stream: WatchedFile, path: Path | str) -> h5py.File:
    """h5py.File(stream) leaves its access list in a traceback, and HDF5 crashes on it at exit."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    try:
        access.set_fileobj_driver(h5py.h5fd.fileobj_driver, stream)
        return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access))
    finally:
        access.close()


def _validate(file: h5py.File, path: Path | str) -> None:
    try:
        version = int(file.attrs["format_version"])
        if version <= FORMAT_VERSION:
            shape = stored_shape(file)
            if len(shape) not in (2, 3) or len(shape) != len(file.attrs["size"]):
                raise ValueError("the fields and their size must have two dimensions, or three")
            if any(file[name].shape != shape for name in stored_fields(file)):
                raise ValueError("the fields differ in shape")
    except MALFORMED as error:
        raise DamagedFileError(f"{path} is damaged, or is no fields file ({error}).") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this petscnet reads up to version "
            f"{FORMAT_VERSION}. Upgrade petscnet."
        )
