"""The pressure of a group of loads, and the starting guess for its next solve."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from petscnet.runtime.bundles import LoadGroup, by_load, clear, rough
from petscnet.runtime.jit import Exact, ExactLine, Line, RoughStack, lane_kernel
from petscnet.runtime.lanes import WIDTH, double, load
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells, store_where
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import event
from petscnet.space.stencil import Stencil
from petscnet.space.stencil_kernels import BASIS

_INCREMENTS = BASIS - 1


class Solution:
    """The loads of a bundle count as one long vector, with one guess and one residual.

    The guess adds to the pressure the combination of its latest increments that leaves the least
    residual. Unlike extrapolation it needs no step sizes, and does not amplify the solver's errors.
    A solve then adds its corrections to both `pressure` and `increment`, ghosts included.
    """

    def __init__(self, stencil: Stencil, loads: LoadGroup) -> None:
        self._stencil, self.loads, grid = stencil, loads, stencil.grid
        self.pressure = grid.zeros(dtype=loads.source.dtype)
        self.increments = grid.zeros(_INCREMENTS, dtype=rough(loads.source.dtype))
        self.solves = 0
        # Whether solves keep the mean at 0. A bundle's are free until the next guess.
        self.is_levelled = stencil.is_singular and loads.count == 1
        self.source_norm = self.drive_norm = 0.0
        self._levels = np.zeros(loads.count)
        self.follow_source()

    @property
    def increment(self) -> NDArray:
        return self.increments[self.solves % _INCREMENTS]

    def follow_source(self) -> None:
        """Call it after the source has changed: the pressure follows one that grows or fades.

        With a leak k, the part of S along k only sets the pressure's level. The rest drives a flow.
        """
        grid, count = self._stencil.grid, self.loads.count
        sources, levels = by_load(self.loads.source)[:count], np.zeros(count)
        whole = rest = total(grid.comm, sum(np.vdot(S, S) for S in sources))[0]
        if not self._stencil.is_singular:
            k = self._stencil.leak * grid.packed.own
            *along, square = total(grid.comm, [np.vdot(each, k) for each in (*sources, k)])
            levels = np.divide(along, square)
            drives = (S - level * k for S, level in zip(sources, levels, strict=True))
            (rest,) = total(grid.comm, sum(np.vdot(each, each) for each in drives))
        drive = math.sqrt(max(rest, 1e-20 * whole)) if whole > 1e-200 else 0.0
        factor = drive / self.drive_norm if self.drive_norm else 0.0
        if factor or levels.any() or self.solves:
            pressures = by_load(self.pressure)
            for p, old, new in zip(pressures, self._levels, levels, strict=False):
                np.copyto(p, factor * (p - old) + new, where=grid.inside.view(bool))
            by_load(self.increments)[...] *= factor
        self.source_norm, self.drive_norm, self._levels = math.sqrt(whole), drive, levels

    def memory(self) -> dict[str, Any]:
        """The numbers that, with `pressure` and `increments`, decide the next solve."""
        norms = {"source_norm": self.source_norm, "drive_norm": self.drive_norm}
        return norms | {"solves": self.solves, "levels": self._levels.tolist()}

    def recall(self, numbers: Mapping[str, Any]) -> None:
        self.source_norm, self.drive_norm = numbers["source_norm"], numbers["drive_norm"]
        self.solves, self._levels = numbers["solves"], np.array(numbers["levels"])

    def guess(self, C: Array, allowed: float) -> float:
        """Move the pressure to the guess, and return a bound on the norm of its residual.

        If that is more than `allowed` a solve follows, whose increment replaces the oldest one.
        """
        stencil, grid, fields = self._stencil, self._stencil.grid, (self.pressure, self.increments)
        with event("PressureGuess"):
            products, sums = stencil.image_products(C, self.loads.source, *fields)
            if not np.isfinite(products).all():  # a failed solve has left its traces
                for each in (*fields, products, sums):
                    clear(each)
                products[0, 0] = self.source_norm**2
            before, overlaps = products[0, 0], products[1:, 0]
            weights = _least_squares(products[1:, 1:], overlaps)
            reach = np.abs(weights) @ np.sqrt(products.diagonal()[1:])
            round_off = 1e-12 * before + (1e-8 if self.loads.count > 1 else 1e-12) * reach**2
            residual = math.sqrt(abs(before - weights @ overlaps) + round_off)
            # The least squares do not see a constant in the null space, which could grow unchecked.
            means = np.zeros(2 * WIDTH, self.pressure.dtype)
            if stencil.is_singular:
                both = np.column_stack([sums[:, 0], sums[:, 1:] @ weights]) / grid.inside_count
                by_load(means)[...] = np.repeat(both, WIDTH, axis=1)
            is_due = not residual < allowed
            self.solves += is_due
            replaced = self.solves % _INCREMENTS if is_due else -1
            _combine(weights, means, replaced, grid.packed, *fields)
        return residual


@lane_kernel
def _combine(
    weights: Line, means: ExactLine, replaced: int, cells: Cells, p: Exact, increments: RoughStack
) -> None:
    """`means` has a pack with the mean of p, and one with that of the combination."""
    of_p, of_step = load(means, 0), load(means, WIDTH)
    for i in cells.wide_packs:
        inside, step = load(cells.inside, i), -of_step
        for k in range(_INCREMENTS):
            step += weights[k] * double(load(increments[k], i))
        store_where(inside, p, i, (load(p, i) - of_p) + step)
        if replaced >= 0:
            store_where(inside, increments[replaced], i, step)


def _least_squares(lower_gram: Array, right: Array) -> Array:
    """Solve the normal equations, leaving out the directions that round-off has blurred."""
    scale = 1 / np.sqrt(np.maximum(np.diag(lower_gram), 1e-300))
    eigenvalues, vectors = np.linalg.eigh(lower_gram * scale * scale[:, np.newaxis], UPLO="L")
    kept = eigenvalues > 1e-13
    return scale * (vectors[:, kept] @ (vectors[:, kept].T @ (scale * right) / eigenvalues[kept]))
