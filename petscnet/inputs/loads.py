"""Sources balanced by their sinks."""

import math
from collections.abc import Callable

import numpy as np

from petscnet.grid import OWNED, Array, Grid
from petscnet.parallel import total
from petscnet.settings.options import Settings

_WAVES = 256


def balanced_sources(supplies: Array, settings: Settings, grid: Grid) -> Array:
    """S_k = E − w_k·∫E/∫w_k for each load, where w_k = 1 unless the sinks fluctuate."""
    inside = grid.inside[OWNED]
    fluctuating = settings.fluctuation > 0
    loads = max(len(supplies), settings.loads if fluctuating else 1)
    length = settings.fluctuation_length or max(settings.size) / 20
    sources = np.empty((loads, *grid.block_shape))
    for k, source in enumerate(sources):
        sink = inside.astype(float)
        if fluctuating:
            sink *= log_normal(grid.x, grid.y, settings.fluctuation, length, settings.seed, k)
        source[...] = supplies[k % len(supplies)]
        magnitude = total(grid.comm, np.abs(source).sum())
        for _ in range(2):  # the second pass removes the round-off of a large mean
            supplied, sunk = total(grid.comm, [source.sum(), sink.sum()])
            source -= supplied / sunk * sink
        if total(grid.comm, np.abs(source).sum()) < 1e-14 * magnitude:
            source[...] = 0.0
    return sources


def supplies_from(
    sources: Array, supplies: Array, settings: Settings, grid: Grid
) -> Callable[[], Array]:
    """A function that gives the supplies back. With uniform sinks it need not keep them."""
    if settings.fluctuation > 0:
        return lambda: supplies
    sinks = total(grid.comm, supplies.sum(axis=(1, 2))) / grid.inside_count

    def restored() -> Array:
        return np.add(
            sources, sinks.reshape(-1, 1, 1), sources.copy(), where=grid.inside[OWNED] > 0
        )

    return restored


def log_normal(x: Array, y: Array, deviation: float, length: float, seed: int, load: int) -> Array:
    """A field of mean 1 whose logarithm has the covariance ∝ exp(−d²/2·length²).

    It is a sum of plane waves, and so a function of position, whatever the grid and the ranks.
    """
    random = np.random.RandomState([seed, load])  # numpy promises this stream for good
    kx, ky = random.standard_normal((2, _WAVES)) / length
    phases = random.uniform(0, 2 * np.pi, _WAVES)
    waves = np.exp(1j * (y * ky + phases)) @ np.exp(1j * kx[:, np.newaxis] * x)
    variance = math.log1p(deviation**2)
    return np.exp(math.sqrt(2 * variance / _WAVES) * waves.real - variance / 2)
