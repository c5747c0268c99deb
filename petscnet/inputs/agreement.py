"""Checks that a field means the same on any number of ranks."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from petscnet.inputs.fields import try_at
from petscnet.mesh.block import Block
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import total

Window = tuple[slice, ...]

_ROUND_OFF = 1e-6  # of the peak; single precision passes
_LATTICE = 64
_COMPARED_CELLS = 1 << 24
_CHUNKS, _CHUNK_BYTES = 8, 1 << 14


def check_same_data(option: str, data: Path | np.ndarray, comm: MPI.Comm) -> None:
    """Each rank takes its block from its own array or file. Large ones are compared in part."""
    if comm.size == 1:
        return
    checksum = 0
    if isinstance(data, Path):
        with suppress(OSError), data.open("rb") as file:
            checksum = size = data.stat().st_size
            for start in range(0, size, max(size // _CHUNKS, _CHUNK_BYTES)):
                file.seek(start)
                checksum = zlib.crc32(file.read(_CHUNK_BYTES), checksum)
    else:
        for row in data[:: data.size // _COMPARED_CELLS + 1]:
            checksum = zlib.crc32(np.ma.filled(row, 0).astype(float).tobytes(), checksum)
    if comm.allreduce(checksum != comm.bcast(checksum), MPI.LOR):
        what = f"the file {data}" if isinstance(data, Path) else "the array"
        raise InputError(
            f"-{option}: {what} differs between the ranks. Give all of them the same whole field: "
            "seed any random numbers, or broadcast it."
        )


def check_function(
    option: str,
    function: Callable[..., Any],
    block: Array,
    grid: Block,
    warn: Callable[[str], None],
) -> bool:
    """Whether `function`, which gave `block`, gives the same values however the grid is cut.

    All ranks call it equally often, since it may communicate.
    """
    comm, name = grid.comm, f"the function given as -{option}"
    (peak,) = total(comm, np.abs(block[np.isfinite(block)]).max(initial=0), MPI.MAX)

    def on(window: Window) -> Array | None:
        return try_at(option, function, *grid.centres_of(window))

    def differs(found: Array | None, expected: Array | None) -> bool:
        """On any rank. A call that failed proves nothing."""
        is_alike = (
            found is None
            or expected is None
            or np.allclose(found, expected, 0, _ROUND_OFF * peak, equal_nan=True)
        )
        return comm.allreduce(not is_alike, MPI.LOR)

    def part_of(values: Array, window: Window, margin: int = 0) -> Array:
        starts = (margin - own.start for own in grid.block)
        pairs = zip(window, starts, strict=True)
        return values[tuple(slice(part.start + by, part.stop + by) for part, by in pairs)]

    remedy = (
        "Each rank calls it with its own block, so it must depend on each point's x and y alone. "
        "Take sums, extremes and random numbers outside it, or give an array of the whole grid."
    )
    if comm.size > 1:
        # With each cut moved by a cell, the blocks still tile the grid: a global sum is unchanged.
        moved = tuple(
            slice(part.start + (part.start > 0), min(part.stop + 1, cells))
            for part, cells in zip(grid.block, grid.shape, strict=True)
        )
        if differs(on(moved), part_of(grid.with_ghosts(block), moved, margin=1)):
            raise InputError(f"{name} gives other values on another split of the grid. {remedy}")
        lattice = on(tuple(slice(0, cells, cells // _LATTICE + 1) for cells in grid.shape))
        if differs(lattice, comm.bcast(lattice)):
            raise InputError(f"{name} differs between the ranks. {remedy}")

    thirds = [max(2, (part.stop - part.start) // 3) for part in grid.block]
    pairs = list(zip(grid.block, thirds, strict=True))
    for window in (
        tuple(slice(part.start, part.start + third) for part, third in pairs),
        tuple(slice(min(part.start + third, part.stop - 2), part.stop) for part, third in pairs),
    ):
        found = on(window)
        if comm.allreduce(found is None, MPI.LOR) or differs(found, part_of(block, window)):
            warn(f"{name} may give another field on another number of ranks. {remedy}")
            return False
    return True
