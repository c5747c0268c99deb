"""What a fields file holds, and the one way to open it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from petscnet.errors import InputError

FORMAT_VERSION = 1
COMPONENTS = {"tensor": ("C11", "C12", "C22"), "vector": ("m1", "m2")}


class DamagedFileError(InputError):
    """A file that is not, or is no longer, a whole fields file."""


@contextmanager
def open_fields(path: Path | str) -> Iterator[h5py.File]:
    """Open a fields file for reading, without HDF5's locks, which cluster file systems may lack."""
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist; check the path.")
    try:
        file = h5py.File(path, "r", locking=False)
    except PermissionError:
        raise InputError(f"{path} cannot be read; check its permissions.") from None
    except OSError as error:
        raise DamagedFileError(f"{path} is damaged, or is no HDF5 file ({error}).") from None
    with file:
        _validate(file, path)
        yield file


def _validate(file: h5py.File, path: Path | str) -> None:
    try:
        version = int(file.attrs["format_version"])
        if version <= FORMAT_VERSION:
            names = (*COMPONENTS[file.attrs["model"]], "pressure")
            (shape,) = {file[name].shape for name in names}
            if len(shape) != 2 or len(file.attrs["size"]) != 2:
                raise ValueError("the fields are not two-dimensional")
    except (KeyError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise DamagedFileError(f"{path} is damaged, or is no fields file ({error}).") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this petscnet reads up to version "
            f"{FORMAT_VERSION}. Upgrade petscnet."
        )
