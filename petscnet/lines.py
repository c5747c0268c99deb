"""Exact tridiagonal solves along grid lines that cross ranks: the partition method.

Each rank eliminates within its own segment of a line. What is left is a small system for the
segments' end values. Those systems are shared out among the ranks of the row or column of the
process grid, so the bytes that a rank sends do not grow with the number of ranks.
"""

import numpy as np

from petscnet.grid import Array, Grid
from petscnet.kernels import tridiagonal
from petscnet.petsc import event


class LineSolver:
    """Solves (1 + scale·shift − μL) u = f along one direction, for all lines and components."""

    def __init__(self, grid: Grid, along_x: bool, components: int, wall: float) -> None:
        self._inside, self._along_x, self._wall = grid.inside, along_x, wall
        self._h = grid.hx if along_x else grid.hy
        row, column = divmod(grid.comm.rank, grid.processes[0])
        self._comm = grid.comm.Split(row if along_x else column, grid.comm.rank)
        lines = components * grid.block_shape[0 if along_x else 1]
        shares = (self._comm.size, -(-lines // self._comm.size))
        self._own_ends, self._all_ends = np.zeros((2, *shares, 5))
        self._all_neighbours, self._own_neighbours = np.zeros((2, *shares, 2))

    def factor(self, mu: float, shift: Array, scale: float, pivots: Array) -> None:
        """Fill `pivots`, which has one plane for each plane of `shift`."""
        with event("LineFactor"):
            w = mu / self._h**2
            tridiagonal.factor(shift, scale, self._inside, w, self._wall, self._along_x, pivots)

    def solve(self, mu: float, pivots: Array, u: Array) -> None:
        """Replace f in `u` by the solution. Its ghosts are left undefined."""
        w = mu / self._h**2
        with event("LineSolve"):
            tridiagonal.eliminate(u, pivots, w, self._along_x)
            if self._comm.size > 1 and w > 0:
                self._join_segments(w, pivots, u)
            tridiagonal.substitute(u, pivots, w, self._along_x)

    def _join_segments(self, w: float, pivots: Array, u: Array) -> None:
        if not self._along_x:
            u, pivots = u.swapaxes(1, 2), pivots.swapaxes(1, 2)
        tridiagonal.describe_ends(u, pivots, w, self._own_ends.reshape(-1, 5))
        self._comm.Alltoall(self._own_ends, self._all_ends)
        tridiagonal.join_ends(self._all_ends, self._all_neighbours)
        self._comm.Alltoall(self._all_neighbours, self._own_neighbours)
        tridiagonal.attach_ends(u, pivots, w, self._own_neighbours.reshape(-1, 2))

    def close(self) -> None:
        self._comm.Free()
