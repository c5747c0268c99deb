"""Checkpoints: fields files with the run's inputs and progress, and checksums over all of it."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.grid import Array, Grid
from petscnet.output.layout import DamagedFileError, open_fields
from petscnet.parallel import agreeing, on_root

_UNREADABLE = (KeyError, OSError, RuntimeError, TypeError, ValueError)


@dataclass(frozen=True)
class Checkpoint:
    """What a checkpoint says of itself. `progress` is the JSON that `seal` was given."""

    path: Path
    model: str
    step: int
    time: float
    options: str
    progress: dict[str, Any]
    datasets: tuple[str, ...]

    def read(self, names: list[str], grid: Grid) -> Array:
        """This rank's blocks of some datasets, stacked."""
        with agreeing(grid.comm), open_fields(self.path) as file:
            return np.array([file[name][grid.block] for name in names], dtype=float)

    def numbered(self, stem: str) -> list[str]:
        """The datasets stem_0, stem_1, … that it has."""
        names = (f"{stem}_{k}" for k in range(len(self.datasets)))
        return [name for name in names if name in self.datasets]


def seal(
    attributes: Mapping[str, Any],
    progress: Mapping[str, Any],
    blocks: Mapping[str, NDArray],
    grid: Grid,
) -> dict[str, Any]:
    """The attributes of a fields file, completed to those of a checkpoint."""
    corner = (grid.block[0].start, grid.block[1].start)
    sums = _add_up(grid.comm, [_checksum(each, corner, grid.cells[0]) for each in blocks.values()])
    sealed = {**attributes, "progress": json.dumps(progress)}
    sealed["checksums"] = json.dumps(dict(zip(blocks, sums, strict=True)))
    return {**sealed, "attributes_crc": _crc(sealed)}


def open_checkpoint(path: Path, comm: MPI.Comm) -> Checkpoint:
    """Check every byte that a resume will use, sharing the work. Raises DamagedFileError."""
    checkpoint, expected = on_root(comm, lambda: _read_attributes(path))
    with agreeing(comm), open_fields(path) as file:
        try:
            sums = [_checksum_of_share(file[name], comm) for name in expected]
        except _UNREADABLE as error:
            raise DamagedFileError(f"{path} is damaged ({error}).") from None
    for name, found in zip(expected, _add_up(comm, sums), strict=True):
        if found != expected[name]:
            raise DamagedFileError(f"{path} is damaged: its {name} fails the checksum.")
    return checkpoint


def _read_attributes(path: Path) -> tuple[Checkpoint, dict[str, int]]:
    with open_fields(path) as file:
        try:
            found = dict(file.attrs)
            if found.pop("attributes_crc") != _crc(found):
                raise ValueError("its attributes fail the checksum")
        except _UNREADABLE as error:
            raise DamagedFileError(f"{path} is damaged, or is no checkpoint ({error}).") from None
    sums = json.loads(found["checksums"])
    about = (found["model"], int(found["step"]), float(found["time"]), found["options"])
    return Checkpoint(path, *about, json.loads(found["progress"]), tuple(sums)), sums


def _crc(attributes: Mapping[str, Any]) -> int:
    plain = {name: np.asarray(value).tolist() for name, value in attributes.items()}
    return zlib.crc32(json.dumps(plain, sort_keys=True).encode())


def _checksum(block: NDArray, corner: tuple[int, int], width: int) -> int:
    """Σ scrambled bits × (2·index + 1) modulo 2⁶⁴: the same however the grid is split."""
    total = 0
    columns = np.arange(corner[1], corner[1] + block.shape[1], dtype=np.uint64)
    for j, row in enumerate(block, corner[0]):
        bits = row.astype(np.float64).view(np.uint64)
        odd = (columns + np.uint64(j * width)) * np.uint64(2) + np.uint64(1)
        total += int(((bits ^ (bits >> np.uint64(32))) * odd).sum())
    return total % 2**64


def _checksum_of_share(dataset: h5py.Dataset, comm: MPI.Comm, side: int = 1024) -> int:
    ny, nx = dataset.shape
    corners = [(j, i) for j in range(0, ny, side) for i in range(0, nx, side)]
    mine = corners[comm.rank :: comm.size]
    return sum(_checksum(dataset[j : j + side, i : i + side], (j, i), nx) for j, i in mine) % 2**64


def _add_up(comm: MPI.Comm, sums: list[int]) -> list[int]:
    return [int(each) % 2**64 for each in comm.allreduce(np.array(sums, dtype=object))]
