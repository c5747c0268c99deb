"""Exact tridiagonal solves along grid lines that cross ranks: the partition method.

Each rank eliminates within its own segment of a line. What is left is a small system for the
segments' end values. Those systems are shared out among the ranks of the row or column of the
process grid, so the bytes that a rank sends do not grow with the number of ranks.
"""

import math

import numpy as np

from petscnet.mesh import segments
from petscnet.mesh.grid import Grid
from petscnet.runtime.memory import Array
from petscnet.runtime.petsc import event


class LineJoiner:
    """The communication between the elimination and the substitution along one direction."""

    def __init__(self, grid: Grid, direction: int, components: int) -> None:
        """`direction` is 0 for x, and 1 for y."""
        self._axis = axis = -1 - direction
        line_of_ranks = np.moveaxis(grid.blocks.ranks, axis, -1)
        (*across, _) = np.argwhere(line_of_ranks == grid.comm.rank)[0]
        self._comm = grid.comm.Split(int(line_of_ranks[*across, 0]), grid.comm.rank)
        lines = components * math.prod(grid.block_shape) // grid.block_shape[axis]
        shares = (self._comm.size, -(-lines // self._comm.size))
        self._own_ends, self._all_ends = np.zeros((2, *shares, 5))
        self._all_neighbours, self._own_neighbours = np.zeros((2, *shares, 2))

    def join(self, y: Array, pivots: Array, w: float) -> None:
        """Tell each eliminated segment of `y` what lies beyond its ends, in two messages a rank."""
        y, pivots = y.swapaxes(self._axis, -1), pivots.swapaxes(self._axis, -1)
        if self._comm.size == 1 or w == 0:
            y[..., 0] = y[..., -1] = 0.0
            return
        with event("LineJoin"):
            segments.describe_ends(y, pivots, w, self._own_ends.reshape(-1, 5))
            self._comm.Alltoall(self._own_ends, self._all_ends)
            segments.join_ends(self._all_ends, self._all_neighbours)
            self._comm.Alltoall(self._all_neighbours, self._own_neighbours)
            segments.attach_ends(y, pivots, w, self._own_neighbours.reshape(-1, 2))

    def close(self) -> None:
        self._comm.Free()
