"""Sources balanced by their sinks."""

from collections.abc import Callable

import numpy as np

from petscnet.inputs.random_fields import log_normal
from petscnet.mesh.grid import Grid
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import total
from petscnet.settings.options import Settings


def balanced_sources(supplies: Array, settings: Settings, grid: Grid) -> Array:
    """S_k = E − w_k·∫E/∫w_k for each load, where w_k = 1 unless the sinks fluctuate."""
    inside = grid.inside[grid.owned]
    fluctuating = settings.fluctuation > 0
    loads = max(len(supplies), settings.loads if fluctuating else 1)
    length = settings.fluctuation_length or max(settings.size) / 20
    sources = np.empty((loads, *grid.block_shape))
    for k, source in enumerate(sources):
        sink: Array = inside.astype(float)
        if fluctuating:
            sink *= log_normal(grid.centres, settings.fluctuation, length, settings.seed, k)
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
            sources, sinks.reshape(-1, 1, 1), sources.copy(), where=grid.inside[grid.owned] > 0
        )

    return restored
