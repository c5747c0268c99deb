"""What there is to see in a run's folder, while the run may still be writing to it."""

from pathlib import Path

import numpy as np

from petscnet.runtime.errors import InputError
from petscnet.runtime.text import decode_lines
from petscnet.store.layout import open_fields

TREE_FILES = ("tree.swc", "tree_measured.swc", "territories.nii.gz", "modulus.nii.gz")


def list_snapshots(folder: Path) -> list[Path]:
    # A copy made on a Mac may hold a "._" file beside each real one.
    return sorted(folder.glob("snapshots/[0-9]*.h5"))


def newest_fields(folder: Path) -> Path | None:
    """The fields file of the latest step. A resumed run may be past its old final.h5."""
    candidates = [folder / "final.h5", folder / "checkpoint.h5", *list_snapshots(folder)[-1:]]
    return max((path for path in candidates if path.is_file()), key=_step_of, default=None)


def newest_state(path: Path) -> Path:
    """`path` itself, unless it is a run's folder."""
    if found := newest_fields(path) if path.is_dir() else path:
        return found
    raise InputError(
        f"{path} holds no fields yet. Name the folder that a run had as its -output, or wait for "
        "its first snapshot or checkpoint."
    )


def read_energy(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The times and the energies in a history file."""
    try:
        # What follows the last line end is empty, or a row that is still being written.
        *lines, _ = decode_lines(path.read_bytes())
        if not any(lines[1:]):
            return np.empty(0), np.empty(0)
        names = lines[0].split(",")
        columns = names.index("time"), names.index("energy")
        time, energy = np.loadtxt(lines[1:], delimiter=",", usecols=columns, ndmin=2).T
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(
            f"{path} is not a history with the columns time and energy ({error}). "
            "Restore it, or move it away to draw the fields alone."
        ) from None
    return time, energy


def _step_of(path: Path) -> int:
    with open_fields(path) as file:
        return int(file.attrs["step"])
