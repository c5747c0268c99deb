"""The starting guess of a pressure solve, from earlier pressures."""

import numpy as np

from petscnet.pressure import guess_2d
from petscnet.runtime.memory import Array
from petscnet.runtime.petsc import event
from petscnet.space.stencil import Stencil

_KERNELS = {2: guess_2d}
DEPTH = 4


class PressureGuess:
    """The combination of one load's recent pressures that leaves the least residual.

    Unlike extrapolation it needs no step sizes, and does not amplify the solver's errors. The basis
    is the latest solved pressure and a ring of the increments before it, which are far better
    conditioned than the pressures themselves.
    """

    def __init__(self, stencil: Stencil, source: Array) -> None:
        self._stencil, self._source = stencil, source
        self._kernels = _KERNELS[stencil.grid.dimension]
        self._basis = stencil.grid.zeros(DEPTH)
        self._remembered, self._source_norm = 0, 0.0

    def write(self, C: Array, pressure: Array) -> float:
        """Fill a ghosted plane. Returns a bound on the norm of its residual."""
        with event("PressureGuess"):
            basis = self._basis[: max(1, self._remembered)]
            products = self._stencil.image_products(C, self._source, basis)
            before, overlaps = products[0, 0], products[1:, 0]
            weights = _least_squares(products[1:, 1:], overlaps)
            self._kernels.combine(basis, np.append(1.0, weights), pressure)
        reach = np.abs(weights) @ np.sqrt(products.diagonal()[1:])
        round_off = 1e-12 * (before + reach**2)
        return float(np.sqrt(abs(before - weights @ overlaps) + round_off))

    def scale_to(self, source_norm: float) -> None:
        """The pressure follows a source that grows or fades."""
        if source_norm and self._source_norm:
            self._basis *= source_norm / self._source_norm
        self._source_norm = source_norm or self._source_norm

    def remember(self, pressure: Array) -> None:
        latest = self._basis[0]
        if self._remembered:
            oldest = 1 + (self._remembered - 1) % (DEPTH - 1)
            np.subtract(pressure, latest, out=self._basis[oldest])
        latest[...] = pressure
        self._remembered += 1


def _least_squares(lower_gram: Array, right: Array) -> Array:
    """Solve the normal equations, leaving out the directions that round-off has blurred."""
    if not (np.isfinite(lower_gram).all() and np.isfinite(right).all()):
        return np.zeros_like(right)
    scale = 1 / np.sqrt(np.maximum(np.diag(lower_gram), 1e-300))
    eigenvalues, vectors = np.linalg.eigh(lower_gram * scale * scale[:, np.newaxis], UPLO="L")
    kept = eigenvalues > 1e-13
    return scale * (vectors[:, kept] @ (vectors[:, kept].T @ (scale * right) / eigenvalues[kept]))
