"""The sources S_k of the load cases: their supplies, less their sinks, at any time."""

from collections.abc import Iterator

import numpy as np

from petscnet.inputs import random_fields
from petscnet.inputs.fields import Sampler
from petscnet.inputs.supplies import VaryingSupplies
from petscnet.runtime.bundles import EXACT, LoadGroup, by_load, group_sizes
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import total
from petscnet.settings.growth import Growth
from petscnet.settings.options import Settings, load_counts


def patch_length(settings: Settings) -> float:
    return settings.fluctuation_length or max(settings.size) / 20


class Loads:
    """S_k = E − w_k·∫E/∫w_k for each load k. Its methods are collective.

    The sink w_k is w, which is uniform unless it is given, times a log-normal field if it
    fluctuates. A leak takes a uniform sink's place. Gaussian sinks w·(1 + σg) give the mean load
    and, for each sample g_k, the probe (E·∫w g_k − w g_k·∫E)/∫w, with the weight σ²/K.
    """

    def __init__(
        self, sampler: Sampler, supplies: Array, sink: Array | None, leaks: bool, in_bundles: bool
    ) -> None:
        self._grid, self._settings = grid, settings = sampler.grid, sampler.settings
        self._varying, self._time = VaryingSupplies(grid, settings), sampler.time
        self._growth, self.sink = Growth(settings.growth, settings.t_end), sink
        self.longest_step = self._varying.longest_step
        self.is_balanced = sink is not None or settings.fluctuation > 0 or not leaks
        cases, probes = load_counts(settings)
        self._is_log_normal = settings.fluctuation > 0 and not probes
        self.varies = bool(self._varying.fields)
        self._changes = self.varies or (self._is_log_normal and self._growth.varies)
        self._cases = [self._group(n, 1 / cases, 1 / cases) for n in group_sizes(cases, in_bundles)]
        self._probes = [self._group(n, 0.0, 0.0) for n in group_sizes(probes, in_bundles)]
        self.groups = self._cases + self._probes
        self._samples: dict[int, Array] = {}  # of g, if they are needed again
        self.supplies = supplies  # E, for each of -source's fields
        self._weigh_probes()
        self._fill(supplies)

    @property
    def sources(self) -> list[Array]:
        """Views of the load cases' blocks, without the probes."""
        return list(self._blocks(self._cases))

    def inflows(self) -> Array:
        """What enters in each load, or leaves if that is more: a leak makes up the difference."""
        sums = [[np.sum(S, where=S > 0), -np.sum(S, where=S < 0)] for S in self.sources]
        return total(self._grid.comm, sums).max(axis=1) * self._grid.cell_volume

    def move_to(self, time: float) -> bool:
        """Make the `groups` those of a time. Returns whether their sources have changed."""
        if time == self._time:
            return False
        if self.varies:
            self._varying.write(time, self.supplies)
        size_before, self._time = self._growth.at(self._time), time
        self._weigh_probes()
        if self.varies or (self._changes and self._growth.at(time) != size_before):
            self._fill(self.supplies)
            return True
        return False

    def _group(self, count: int, weight: float, share: float) -> LoadGroup:
        return LoadGroup(
            self._grid.zeros(dtype=EXACT if count > 1 else float), count, weight, share
        )

    def _blocks(self, groups: list[LoadGroup]) -> Iterator[Array]:
        for group in groups:
            yield from by_load(group.source)[: group.count][self._grid.owned]

    def _deviation(self) -> float:
        return self._settings.fluctuation / self._growth.at(self._time)

    def _weigh_probes(self) -> None:
        for group in self._probes:
            group.weight = self._deviation() ** 2 / sum(each.count for each in self._probes)

    def _sample(self, k: int) -> Array:
        grid, settings = self._grid, self._settings
        if (g := self._samples.get(k)) is None:
            field = (patch_length(settings), settings.seed, k)
            if self._is_log_normal:
                g = random_fields.gaussian(grid.centres, *field)
            else:
                g = random_fields.probe(grid.centres, grid.spacing, *field)
            if self._changes:
                self._samples[k] = g
        return g

    def _fill(self, supplies: Array) -> None:
        comm, w = self._grid.comm, self._grid.in_domain * (1.0 if self.sink is None else self.sink)
        for k, source in enumerate(self.sources):
            supply, sink = supplies[k % len(supplies)], w
            if self._is_log_normal:
                sink = w * random_fields.log_normal(self._sample(k), self._deviation())
            source[...] = self._balanced(supply, sink) if self.is_balanced else supply
        for k, source in enumerate(self._blocks(self._probes)):
            supply, patches = supplies[k % len(supplies)], w * self._sample(k)
            supplied, sunk, patchy = total(comm, [supply.sum(), w.sum(), patches.sum()])
            source[...] = self._balanced((supply * patchy - patches * supplied) / sunk, w)

    def _balanced(self, supply: Array, sink: Array) -> Array:
        comm, source = self._grid.comm, supply
        for _ in range(2):  # the second pass removes the round-off of a large mean
            supplied, sunk = total(comm, [source.sum(), sink.sum()])
            source = source - supplied / sunk * sink
        left, magnitude = total(comm, [np.abs(source).sum(), np.abs(supply).sum()])
        return source * (left >= 1e-14 * magnitude)
