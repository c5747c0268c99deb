"""Checkpoints: fields files with the run's inputs and progress, and checksums over all of it."""

import json
import math
import os
import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import psutil
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.mesh.grid import Grid
from petscnet.mesh.regrouping import Boxes, boxes_of, regroup
from petscnet.runtime.errors import OutputError
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import agreeing, node_communicator, on_root
from petscnet.store.bands import bands_of
from petscnet.store.layout import MALFORMED, DamagedFileError, open_fields

OF_A_LOAD = "load_"  # begins the names of the datasets that grow in number with the loads
_BAND_CELLS = 1 << 18  # a rank that reads at all reads so much, beside which the metadata is little
_PAUSES = (0.1, 1.0, 4.0)  # seconds before each new attempt


@dataclass(frozen=True)
class Progress:
    """What a resume needs beside the fields. Version 0.1.0 lacked those with a default."""

    scheme: str
    memory: dict[str, float]  # the scheme's own
    dt: float
    change: float | None
    own_cost: bool
    changes: list[dict[str, Any]]  # of options, at earlier resumes
    snapshots: int
    cost_table: dict[str, list[float | None]] | None = None
    origins: dict[str, list[str | None]] = field(default_factory=dict)
    own_source: bool = False  # a function of time


@dataclass(frozen=True)
class Checkpoint:
    """What a checkpoint says of itself.

    The bands that were read to verify it stay in memory until they are asked for, so that a resume
    reads each byte once. Those of several loads would take too much of it, and are read again.
    """

    path: Path
    model: str
    step: int
    time: float
    options: str
    progress: Progress
    checksums: dict[str, int]
    shape: tuple[int, ...]
    clock: tuple[float, float | None] = (0.0, None)  # its lag, and since when it is off
    solver: dict[str, Any] = field(default_factory=dict)  # its numbers, if its planes are there
    _held: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)

    @property
    def datasets(self) -> tuple[str, ...]:
        return tuple(self.checksums)

    def read(self, names: list[str], grid: Grid) -> Array:
        """This rank's blocks of some datasets, stacked."""
        bands, blocks = self.band_boxes(grid.comm), boxes_of(grid.blocks)
        stack = np.empty((len(names), *grid.block_shape))
        for name, block in zip(names, stack, strict=True):
            block[...] = regroup(grid.comm, self.band(name, grid.comm), bands, blocks)
        return stack

    def band(self, name: str, comm: MPI.Comm) -> Array:
        """This rank's part of a dataset, which is its box in `band_boxes`."""
        if name not in self._held:
            self._verify([name], [name], comm)
        return self._held[name] if name == "mask" else self._held.pop(name)  # it is read twice

    def mask_band(self, comm: MPI.Comm) -> Array:
        start, stop = self.band_boxes(comm)[comm.rank]
        return self.band("mask", comm) if "mask" in self.datasets else np.ones(stop - start)

    def free(self) -> None:
        """Drop the bands that nobody has asked for."""
        self._held.clear()

    def numbered(self, stem: str) -> list[str]:
        """The datasets stem_0, stem_1, … that it has."""
        names = (f"{stem}_{k}" for k in range(len(self.datasets)))
        return [name for name in names if name in self.datasets]

    def band_boxes(self, comm: MPI.Comm) -> Boxes:
        return bands_of(self.shape, comm.size, math.prod(self.shape) // _BAND_CELLS)

    def _verify(self, names: list[str], to_hold: list[str], comm: MPI.Comm) -> None:
        rows = range(*self.band_boxes(comm)[comm.rank, :, 0])
        bands = {name: np.empty((len(rows), *self.shape[1:])) for name in to_hold}
        sums = [0] * len(names)
        with agreeing(comm):
            if rows:
                with open_fields(self.path) as file:
                    try:
                        sums = [_read_band(file[name], rows, bands.get(name)) for name in names]
                    except MALFORMED as error:
                        raise DamagedFileError(f"{self.path} is damaged ({error}).") from None
        for name, found in zip(names, _add_up(comm, sums), strict=True):
            if found != self.checksums[name]:
                raise DamagedFileError(f"{self.path} is damaged: its {name} fails the checksum.")
        self._held.update(bands)


def seal(
    attributes: Mapping[str, Any],
    progress: Progress,
    solver: Mapping[str, Any],
    blocks: Mapping[str, NDArray],
    grid: Grid,
) -> dict[str, Any]:
    """The attributes of a fields file, completed to those of a checkpoint."""
    corner = [part.start for part in grid.block]
    sums = _add_up(grid.comm, [_checksum(each, corner, grid.shape) for each in blocks.values()])
    sealed = {**attributes, "progress": json.dumps(asdict(progress))}
    sealed |= {"solver": json.dumps(solver)} if solver else {}
    sealed["checksums"] = json.dumps(dict(zip(blocks, sums, strict=True)))
    return {**sealed, "attributes_crc": _crc(sealed)}


def open_checkpoint(path: Path, comm: MPI.Comm) -> Checkpoint:
    """Check every byte, sharing the work. A fault may pass, so it gets further attempts.

    Raises DamagedFileError only if two readings in a row find the same damage.
    """
    verdict = None
    for pause in (*_PAUSES, None):
        try:
            return _open_once(path, comm)
        except DamagedFileError as error:
            if str(error) == verdict:
                raise
            verdict = str(error)
        except OutputError:
            if pause is None:
                raise
            verdict = None
        _drop_cached_pages(path)
        time.sleep(pause or 0)
    raise OutputError(
        f"cannot read {path}: its readings disagree, so the file is left as it is. Check the file "
        "system, and try again."
    )


def _open_once(path: Path, comm: MPI.Comm) -> Checkpoint:
    checkpoint = on_root(comm, lambda: _read_attributes(path))
    names = list(checkpoint.datasets)
    to_hold = [name for name in names if not name.startswith(OF_A_LOAD)]
    # A run that does not fit must live to be told so.
    fits = _fits(8 * len(to_hold) * math.prod(checkpoint.shape), comm)
    checkpoint._verify(names, to_hold if fits else [], comm)
    return checkpoint


def _read_attributes(path: Path) -> Checkpoint:
    with open_fields(path) as file:
        try:
            found, shape = dict(file.attrs), file["pressure"].shape
            if found.pop("attributes_crc") != _crc(found):
                raise ValueError("its attributes fail the checksum")
        except MALFORMED as error:
            raise DamagedFileError(f"{path} is damaged, or is no checkpoint ({error}).") from None
    about = (found["model"], int(found["step"]), float(found["time"]), found["options"])
    off_since = found.get("clock_off_since")
    clock = float(found.get("clock_lag", 0.0)), None if off_since is None else float(off_since)
    progress = Progress(**json.loads(found["progress"]))
    checksums, solver = json.loads(found["checksums"]), json.loads(found.get("solver", "{}"))
    return Checkpoint(path, *about, progress, checksums, shape, clock, solver)


def _read_band(dataset: h5py.Dataset, rows: range, band: Array | None) -> int:
    """The checksum of some rows, which go into `band` if there is one."""
    total, shape = 0, dataset.shape
    height = max(1, _BAND_CELLS // math.prod(shape[1:]))
    for row in rows[::height]:
        strip = dataset[row : min(row + height, rows.stop)]
        total += _checksum(strip, [row, 0, 0][: len(shape)], shape)
        if band is not None:
            band[row - rows.start :][:height] = strip
    return total


def _fits(size: int, comm: MPI.Comm) -> bool:
    """Whether so many bytes, spread over the ranks, leave half of each node's free memory."""
    with node_communicator(comm) as node:
        fits = 2 * size * node.size / comm.size < psutil.virtual_memory().available
    return bool(comm.allreduce(fits, MPI.LAND))


def _drop_cached_pages(path: Path) -> None:
    """Or the next reading would only repeat this node's memory of the last."""
    with suppress(AttributeError, OSError), path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _crc(attributes: Mapping[str, Any]) -> int:
    plain = {name: np.asarray(value).tolist() for name, value in attributes.items()}
    return zlib.crc32(json.dumps(plain, sort_keys=True).encode())


def _checksum(block: NDArray, corner: list[int], shape: tuple[int, ...]) -> int:
    """Σ scrambled bits × (2·index + 1) modulo 2⁶⁴: the same however the grid is split."""
    total, within = 0, np.ix_(*map(np.arange, corner[1:], np.add(corner, block.shape)[1:]))
    places = np.ravel_multi_index(within, shape[1:]).astype(np.uint64)
    for j, layer in enumerate(block, corner[0]):
        bits = layer.astype(np.float64).view(np.uint64)
        odd = (places + np.uint64(j * math.prod(shape[1:]))) * np.uint64(2) + np.uint64(1)
        total += int(((bits ^ (bits >> np.uint64(32))) * odd).sum())
    return total % 2**64


def _add_up(comm: MPI.Comm, sums: list[int]) -> list[int]:
    return [int(each) % 2**64 for each in comm.allreduce(np.array(sums, dtype=object))]
