"""The Laplacian of the conductivity."""

import numpy as np

from petscnet.mesh.blocks import faces, shifted
from petscnet.mesh.grid import Grid
from petscnet.mesh.tridiagonal import own_weight
from petscnet.runtime.jit import Field, Reals, Stack, Weights, lane_kernel, subroutine
from petscnet.runtime.lanes import Lanes, lane_sum, load, where
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells


class Diffusion:
    """Beyond a Dirichlet wall the ghost is −u, and beyond any other it is u."""

    def __init__(self, grid: Grid, boundary: str) -> None:
        self._grid = grid
        self.wall = 2.0 if boundary == "dirichlet" else 0.0  # 1 − ghost/u

    def laplacian(self, u: Array) -> Array:
        """Δu, from planes with ghosts, in planes without."""
        grid = self._grid
        own, result = u[grid.owned], np.zeros_like(u[grid.owned])
        for offset, h in zip(faces(grid.dimension), np.repeat(grid.spacing, 2), strict=True):
            is_open = shifted(grid.inside, offset)
            result += np.where(is_open, shifted(u, offset) - own, -self.wall * own) / h**2
        return result * grid.inside[grid.owned]

    def measure(self, u: Array, other: Array, weights: Weights) -> Array:
        """The block's Σ|u|², Σ|u − other|² and −Σ u·Δu, with a weight for each component."""
        w = tuple(h**-2 for h in self._grid.spacing)
        return np.array(_measure(u, other, weights, self.wall, w, self._grid.packed))


@subroutine
def centre_weight(cells: Cells, wall: float, w: Reals, i: int) -> Lanes:
    """What −Σ w·δ² multiplies a cell's own value by."""
    weight = 0.0
    for a in range(len(w)):
        weight += w[a] * own_weight(cells, wall, i, cells.strides[a])
    return weight


@subroutine
def second_differences(u: Field, cells: Cells, centre: Lanes, w: Reals, i: int) -> Lanes:
    """Σ w·δ²u over the directions."""
    result = -centre * load(u, i)
    for a in range(len(w)):
        result += w[a] * (load(u, i - cells.strides[a]) + load(u, i + cells.strides[a]))
    return result


@lane_kernel
def _measure(
    u: Stack, other: Stack, weights: Weights, wall: float, w: Reals, cells: Cells
) -> tuple[float, float, float]:
    size = change = roughness = 0.0
    for i in cells.packs:
        own, centre = load(cells.own, i), centre_weight(cells, wall, w, i)
        for k in range(len(weights)):
            value = where(own, load(u[k], i), 0.0)
            moved = where(own, value - load(other[k], i), 0.0)
            size += weights[k] * value * value
            change += weights[k] * moved * moved
            roughness -= weights[k] * value * second_differences(u[k], cells, centre, w, i)
    return lane_sum(size), lane_sum(change), lane_sum(roughness)
