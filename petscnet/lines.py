"""Exact tridiagonal solves along grid lines that cross ranks: the partition method.

Each rank eliminates within its own segment of a line. What is left is a small system for the
segments' end values. Those systems are shared out among the ranks of the row or column of the
process grid, so the bytes that a rank sends do not grow with the number of ranks.
"""

import numpy as np

from petscnet.grid import Array, Grid
from petscnet.kernels import segments
from petscnet.petsc import event


class LineJoiner:
    """The communication between the elimination and the substitution along one direction."""

    def __init__(self, grid: Grid, along_x: bool, components: int) -> None:
        self._along_x = along_x
        row, column = divmod(grid.comm.rank, grid.processes[0])
        self._comm = grid.comm.Split(row if along_x else column, grid.comm.rank)
        lines = components * grid.block_shape[0 if along_x else 1]
        shares = (self._comm.size, -(-lines // self._comm.size))
        self._own_ends, self._all_ends = np.zeros((2, *shares, 5))
        self._all_neighbours, self._own_neighbours = np.zeros((2, *shares, 2))

    def join(self, y: Array, pivots: Array, w: float) -> None:
        """Tell each eliminated segment of `y` what lies beyond its ends, in two messages a rank."""
        if not self._along_x:
            y, pivots = y.swapaxes(1, 2), pivots.swapaxes(1, 2)
        if self._comm.size == 1 or w == 0:
            y[:, :, 0] = y[:, :, -1] = 0.0
            return
        with event("LineJoin"):
            segments.describe_ends(y, pivots, w, self._own_ends.reshape(-1, 5))
            self._comm.Alltoall(self._own_ends, self._all_ends)
            segments.join_ends(self._all_ends, self._all_neighbours)
            self._comm.Alltoall(self._all_neighbours, self._own_neighbours)
            segments.attach_ends(y, pivots, w, self._own_neighbours.reshape(-1, 2))

    def close(self) -> None:
        self._comm.Free()
