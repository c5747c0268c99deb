"""Exact tridiagonal solves along grid lines that cross ranks: the partition method.

Each rank eliminates within its own segment of a line. What is left is a small system for the
segments' end values, which the ranks along that line solve on a communicator of their own.
"""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from petscnet.mesh import segments, tridiagonal
from petscnet.mesh.grid import Grid
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import count_messages
from petscnet.runtime.petsc import count_flops, event

FLOPS_TO_FACTOR, FLOPS_TO_SOLVE = 3, 5  # for each cell of a line
_FARTHEST = 3  # ranks, on either side, that are asked directly


class Lines:
    def __init__(self, grid: Grid, wall: float) -> None:
        self._grid, self._wall = grid, wall
        self.joiners = [LineJoiner(grid, direction) for direction in range(grid.dimension)]

    def solve(self, f: Array, d: tridiagonal.Diagonal, w: Sequence[float], pivots: Array) -> None:
        """(d − wx δx²) d⁻¹ (d − wy δy²) d⁻¹ (d − wz δz²) u = f, in place.

        The plane of `pivots` is overwritten.
        """
        cells = self._grid.packed
        for direction, (joiner, weight) in enumerate(zip(self.joiners, w, strict=True)):
            tridiagonal.eliminate(f, d, self._wall, weight, direction, cells, pivots)
            joiner.join(f, pivots[np.newaxis], weight, d.least)
            tridiagonal.substitute(f, pivots, weight, direction, cells)
        count_flops(len(w) * (FLOPS_TO_FACTOR + FLOPS_TO_SOLVE * len(f)) * self._grid.own_count)

    def close(self) -> None:
        for joiner in self.joiners:
            joiner.close()


class LineJoiner:
    """The communication between the elimination and the substitution along one direction.

    A segment's influence usually falls below round-off within the next rank or so, and then only
    those are asked. Otherwise the lines' small systems are shared out among all ranks along them.
    """

    def __init__(self, grid: Grid, direction: int) -> None:
        """`direction` is 0 for x, 1 for y and 2 for z."""
        self._axis = axis = -1 - direction
        line_of_ranks = np.moveaxis(grid.blocks.ranks, axis, -1)
        (*across, _) = np.argwhere(line_of_ranks == grid.comm.rank)[0]
        self._comm = grid.comm.Split(int(line_of_ranks[*across, 0]), grid.comm.rank)
        self._shortest = np.diff(grid.blocks.cuts[axis]).min()
        flat = [np.newaxis] * (3 - grid.dimension)
        self._lines = (slice(None), *flat, *[slice(1, -1)] * (grid.dimension - 1))

    def join(self, y: Array, pivots: Array, w: float, least: float, way: int = 1) -> None:
        """Give each eliminated segment of `y` the solution's values just beyond its two ends.

        The diagonal is `least` or more, beside the second difference's part. `way` is −1 if the
        elimination went toward the lower indices.
        """
        y = y.swapaxes(self._axis, -1)
        if self._comm.size == 1 or w == 0:
            y[..., 0] = y[..., -1] = 0.0
            return
        with event("LineJoin"):
            y, size = y[self._lines][..., ::way], self._comm.size
            pivots = np.broadcast_to(pivots.swapaxes(self._axis, -1)[self._lines], y.shape)[
                ..., ::way
            ]
            ends = np.zeros((size, -(-math.prod(y.shape[:-1]) // size), 5))
            segments.describe_ends(y, pivots, w, ends.reshape(-1, 5))
            decay = 2 * math.asinh(math.sqrt(least / (4 * w))) * self._shortest
            reach = math.ceil(min(-math.log(segments.NO_INFLUENCE) / decay, size - 1))
            beyond = (
                self._ask_all(ends, way) if reach > _FARTHEST else self._ask_near(ends, reach, way)
            )
            segments.attach_ends(y, pivots, w, beyond.reshape(-1, 2))

    def _ask_near(self, ends: Array, reach: int, way: int) -> Array:
        comm, rank = self._comm, self._comm.rank
        near = range(max(rank - reach, 0), min(rank + reach + 1, comm.size))
        all_ends, requests = np.empty((len(near), ends.size // 5, 5)), []
        for other, theirs in zip(near, all_ends, strict=True):
            if other == rank:
                theirs[...] = ends.reshape(-1, 5)
            else:
                requests += [comm.Irecv(theirs, other), comm.Isend(ends, other)]
        MPI.Request.Waitall(requests)
        count_messages(len(near) - 1, (len(near) - 1) * ends.nbytes)
        return _joined(all_ends, way)[near.index(rank)]

    def _ask_all(self, ends: Array, way: int) -> Array:
        """The bytes that a rank sends do not grow with the number of ranks."""
        self._comm.Alltoall(ends, shared := np.empty_like(ends))
        self._comm.Alltoall(_joined(shared, way), beyond := np.empty((*ends.shape[:2], 2)))
        count_messages(2 * (len(ends) - 1), ends[1:].nbytes + beyond[1:].nbytes)
        return beyond

    def close(self) -> None:
        self._comm.Free()


def _joined(ends: Array, way: int) -> Array:
    beyond = np.empty((*ends.shape[:2], 2))
    segments.join_ends(np.ascontiguousarray(ends[::way]), beyond)
    return np.ascontiguousarray(beyond[::way])
