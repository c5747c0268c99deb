"""The Laplacian of the conductivity."""

import numpy as np

from petscnet.mesh.blocks import faces, shifted
from petscnet.mesh.grid import Grid
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import total
from petscnet.space import diffusion_2d

_KERNELS = {2: diffusion_2d}


class Diffusion:
    """Beyond a Dirichlet wall the ghost is −u, and beyond any other it is u."""

    def __init__(self, grid: Grid, boundary: str) -> None:
        self._grid, self._kernels = grid, _KERNELS[grid.dimension]
        self.wall = 2.0 if boundary == "dirichlet" else 0.0  # 1 − ghost/u

    def laplacian(self, u: Array) -> Array:
        """Δu, from planes with ghosts, in planes without."""
        grid = self._grid
        own, result = u[grid.owned], np.zeros_like(u[grid.owned])
        for offset, h in zip(faces(grid.dimension), np.repeat(grid.spacing, 2), strict=True):
            is_open = shifted(grid.inside, offset)
            result += np.where(is_open, shifted(u, offset) - own, -self.wall * own) / h**2
        return result * grid.inside[grid.owned]

    def measure(self, u: Array, other: Array, weights: Array) -> Array:
        """Σ|u|², Σ|u − other|² and −Σ u·Δu over all ranks, with a weight for each component."""
        grid = self._grid
        sums = self._kernels.measure(u, other, weights, grid.inside, self.wall, *grid.spacing)
        return total(grid.comm, sums)
