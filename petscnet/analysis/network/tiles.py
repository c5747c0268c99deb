"""Work on a large grid a tile at a time, shared among the ranks. Boxes go by array axis."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import agreeing
from petscnet.runtime.resampling import Box

T = TypeVar("T")

# By dimension. They do not depend on the ranks, and so no result does. A file holds rows together.
SIDES = {2: (640, 2048), 3: (96, 96, 512)}


def shared_out(comm: MPI.Comm, task: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """`task` of every item, on every rank. Each is worked out once."""
    with agreeing(comm):
        mine = [task(item) for item in items[comm.rank :: comm.size]]
    parts = comm.allgather(mine) if comm.size > 1 else [mine]
    return [parts[k % comm.size][k // comm.size] for k in range(len(items))]


def tiles_of(shape: tuple[int, ...]) -> list[Box]:
    cuts = [
        [slice(start, min(start + side, count)) for start in range(0, count, side)]
        for count, side in zip(shape, SIDES[len(shape)], strict=True)
    ]
    return list(itertools.product(*cuts))


def with_halo(tile: Box, halo: int, shape: tuple[int, ...]) -> tuple[Box, Box]:
    """The window around a tile, and the tile's place in that window."""
    window = tuple(
        slice(max(part.start - halo, 0), min(part.stop + halo, count))
        for part, count in zip(tile, shape, strict=True)
    )
    return window, within(tile, window)


def within(box: Box, window: Box) -> Box:
    return tuple(
        slice(part.start - outer.start, part.stop - outer.start)
        for part, outer in zip(box, window, strict=True)
    )


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def corner_of(box: Box) -> np.ndarray:
    return np.array([part.start for part in box])


def by_tile(points: np.ndarray) -> Iterator[np.ndarray]:
    """The numbers of the points, which have x first, in each tile that has any."""
    number = np.zeros(len(points), np.int64)
    for along, side in zip(points.T[::-1], SIDES[points.shape[1]], strict=True):
        number = (number << 20) + (along.clip(0) / side).astype(np.int64)
    order = np.argsort(number, kind="stable")
    if order.size:
        yield from np.split(order, np.flatnonzero(np.diff(number[order])) + 1)


def batches(points: np.ndarray, most: int) -> list[np.ndarray]:
    """The points' numbers, in groups of at most so many that lie in one band of a tile."""
    return [
        batch
        for group in by_tile(points)
        for batch in np.array_split(
            group[np.argsort(points[group, -1], kind="stable")], math.ceil(len(group) / most)
        )
    ]
