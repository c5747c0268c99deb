"""The starting guess of a pressure solve, from earlier pressures."""

import numpy as np

from petscnet.runtime.jit import Field, Line, Stack, lane_kernel
from petscnet.runtime.lanes import lane_sum, load, where
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells, store_where
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import event
from petscnet.space.stencil import Stencil
from petscnet.space.stencil_kernels import BASIS


class PressureGuess:
    """The combination of one load's recent pressures that leaves the least residual.

    Unlike extrapolation it needs no step sizes, and does not amplify the solver's errors. The basis
    is the latest solved pressure and a ring of the increments before it, which are far better
    conditioned than the pressures themselves.
    """

    def __init__(self, stencil: Stencil, source: Array) -> None:
        self._stencil, self._source = stencil, source
        self._basis = stencil.grid.zeros(BASIS)
        self._remembered, self._source_norm = 0, 0.0

    def write(self, C: Array, pressure: Array) -> float:
        """Fill a ghosted plane. Returns a bound on the norm of its residual."""
        with event("PressureGuess"):
            products = self._stencil.image_products(C, self._source, self._basis)
            before, overlaps = products[0, 0], products[1:, 0]
            weights = _least_squares(products[1:, 1:], overlaps)
            _combine(self._basis, np.append(1.0, weights), self._stencil.grid.packed, pressure)
        reach = np.abs(weights) @ np.sqrt(products.diagonal()[1:])
        round_off = 1e-12 * (before + reach**2)
        return float(np.sqrt(abs(before - weights @ overlaps) + round_off))

    def scale_to(self, source_norm: float) -> None:
        """The pressure follows a source that grows or fades."""
        if source_norm and self._source_norm:
            self._basis *= source_norm / self._source_norm
        self._source_norm = source_norm or self._source_norm

    def settle(self, pressure: Array, remembers: bool) -> None:
        """Take the mean off a solution that is free to have any, and add it to the basis."""
        grid, mean = self._stencil.grid, 0.0
        if self._stencil.is_singular:
            mean = total(grid.comm, _sum(pressure, grid.packed))[0] / grid.inside_count
        oldest = 1 + (self._remembered - 1) % (BASIS - 1) if self._remembered else 0
        _settle(pressure, mean, remembers, grid.packed, self._basis[0], self._basis[oldest])
        self._remembered += remembers


@lane_kernel
def _combine(basis: Stack, weights: Line, cells: Cells, out: Field) -> None:
    for i in cells.wide_packs:
        value = 0.0
        for k in range(BASIS):
            value += weights[k] * load(basis[k], i)
        store_where(load(cells.inside, i), out, i, value)


@lane_kernel
def _sum(pressure: Field, cells: Cells) -> float:
    result = 0.0
    for i in cells.packs:
        result += where(load(cells.own, i), load(pressure, i), 0.0)
    return lane_sum(result)


@lane_kernel
def _settle(
    pressure: Field, mean: float, remembers: bool, cells: Cells, latest: Field, increment: Field
) -> None:
    for i in cells.wide_packs:
        inside, value = load(cells.inside, i), load(pressure, i) - mean
        store_where(inside, pressure, i, value)
        if remembers:
            store_where(inside, increment, i, value - load(latest, i))
            store_where(inside, latest, i, value)


def _least_squares(lower_gram: Array, right: Array) -> Array:
    """Solve the normal equations, leaving out the directions that round-off has blurred."""
    if not (np.isfinite(lower_gram).all() and np.isfinite(right).all()):
        return np.zeros_like(right)
    scale = 1 / np.sqrt(np.maximum(np.diag(lower_gram), 1e-300))
    eigenvalues, vectors = np.linalg.eigh(lower_gram * scale * scale[:, np.newaxis], UPLO="L")
    kept = eigenvalues > 1e-13
    return scale * (vectors[:, kept] @ (vectors[:, kept].T @ (scale * right) / eigenvalues[kept]))
