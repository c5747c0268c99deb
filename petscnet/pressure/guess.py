"""The starting guess of a pressure solve, from earlier pressures."""

import os

import numpy as np

from petscnet.grid import Array, Grid
from petscnet.kernels import stencil
from petscnet.parallel import total

DEPTH = int(os.environ.get("XDEPTH", 6))


class PressureGuess:
    """The combination of recent pressures that leaves the least residual with the new matrix.

    Unlike extrapolation it needs no step sizes, and does not amplify the solver's errors. Each
    load's basis is its latest solved pressure and a ring of the increments before that, which are
    far better conditioned than the pressures themselves. The assembly kernel fills `products`.
    """

    def __init__(self, grid: Grid, loads: int) -> None:
        self._comm = grid.comm
        self.bases = grid.zeros(loads * DEPTH)
        self.products = np.zeros((loads, DEPTH, DEPTH))
        self._remembered = [0] * loads

    @property
    def depth(self) -> int:
        return min(max(1, *self._remembered), DEPTH)

    def write(self, load: int, out: Array) -> None:
        depth = self.depth
        products = total(self._comm, self.products[load, :depth, :depth])
        weights = np.ones(depth)
        weights[1:] = _least_squares(products[1:, 1:], products[1:, 0])
        stencil.combine(self.bases[load * DEPTH :], weights, out)

    def remember(self, load: int, pressure: Array) -> None:
        latest, count = self.bases[load * DEPTH], self._remembered[load]
        if count:
            np.subtract(
                pressure, latest, out=self.bases[load * DEPTH + 1 + (count - 1) % (DEPTH - 1)]
            )
        latest[...] = pressure
        self._remembered[load] += 1


def _least_squares(lower_gram: Array, right: Array) -> Array:
    """Solve the normal equations, leaving out the directions that round-off has blurred."""
    if not (np.isfinite(lower_gram).all() and np.isfinite(right).all()):
        return np.zeros_like(right)
    scale = 1 / np.sqrt(np.maximum(np.diag(lower_gram), 1e-300))
    eigenvalues, vectors = np.linalg.eigh(lower_gram * scale * scale[:, np.newaxis], UPLO="L")
    kept = eigenvalues > 1e-13
    return scale * (vectors[:, kept] @ (vectors[:, kept].T @ (scale * right) / eigenvalues[kept]))
