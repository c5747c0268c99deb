"""The sources S_k of the load cases: their supplies, less their sinks, at any time."""

import math

import numpy as np

from petscnet.inputs.fields import Sampler, at_time, try_at
from petscnet.inputs.random_fields import log_normal
from petscnet.runtime.errors import InputError, NumericalError
from petscnet.runtime.memory import Array
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import total
from petscnet.settings.values import varies

_LOOKS = 4096  # at a varying source, over a run, at least
_LOOKS_IN_A_STEP = 4
_LATTICE = 128  # cells along a side, in which it is looked at
_BEND = 5  # tolerances, of its peak, by which it may leave a straight line within a step


class Loads:
    """S_k = E − w_k·∫E/∫w_k for each load k. Its methods are collective.

    The sink w_k is uniform unless it is given or fluctuates. A leak takes a uniform one's place.
    """

    def __init__(self, sampler: Sampler, supplies: Array, sink: Array | None, leaks: bool) -> None:
        self._grid, self._settings = grid, settings = sampler.grid, sampler.settings
        self._sampler = Sampler(grid, settings, time=sampler.time)
        self._varying = {k: each for k, each in enumerate(settings.source) if varies(each)}
        self.varies, self.sink = bool(self._varying), sink
        self.is_balanced = sink is not None or settings.fluctuation > 0 or not leaks
        count = max(len(supplies), settings.loads if settings.fluctuation else 1)
        self.planes = grid.zeros(count)  # their ghosts stay 0
        self.sources = self.planes[grid.owned]
        self._sinks = [self._sink(k) for k in range(count)] if self.varies else None
        self._supplies: Array | None = supplies
        self._balance(supplies)
        if not (self.varies or settings.fluctuation or sink is not None):  # they follow from S
            self._means = total(grid.comm, [each.sum() for each in supplies]) / grid.inside_count
            self._supplies = None
        self._peak: float | None = None

    @property
    def supplies(self) -> Array:
        """E, for each of -source's fields."""
        if self._supplies is not None:
            return self._supplies
        means = self._means.reshape(-1, *[1] * self._grid.dimension) * self.is_balanced
        return np.add(self.sources, means, self.sources.copy(), where=self._grid.in_domain)

    def inflows(self) -> Array:
        """What enters in each load, or leaves if that is more: a leak makes up the difference."""
        sums = [[np.sum(S, where=S > 0), -np.sum(S, where=S < 0)] for S in self.sources]
        return total(self._grid.comm, sums).max(axis=1) * self._grid.cell_volume

    def move_to(self, time: float) -> bool:
        """Make `sources` those of a time. Returns whether they have changed."""
        if not self.varies or time == self._sampler.time:
            return False
        try:
            sampler = Sampler(self._grid, self._settings, time=time)
            planes = {k: sampler.sample("source", each) for k, each in self._varying.items()}
        except InputError as error:
            raise NumericalError(f"at t = {time:.6g}, {error}") from error
        self._sampler, supplies = sampler, self.supplies
        for k, plane in planes.items():
            supplies[k] = np.where(self._grid.in_domain, plane, 0.0)
        self._balance(supplies)
        return True

    def smooth_step(self, time: float, before: float, dt: float) -> float:
        """`dt`, or as much of it as the supplies keep to the line that they had over `before`."""
        if not self.varies:
            return dt
        settings = self._settings
        gap = min(settings.dt or min(self._grid.spacing), settings.t_end / _LOOKS)
        if self._peak is None:
            looks = (
                np.abs(self._look(t)).max(initial=0) for t in np.linspace(0, settings.t_end, 64)
            )
            self._peak = float(total(self._grid.comm, max(looks), MPI.MAX)[0])
        now = self._look(time)
        slope = (now - self._look(time - before)) / before if before else 0.0
        shortest = settings.tolerance * gap  # this one passes a jump
        while dt > shortest:
            spans = np.linspace(0, dt, 1 + max(_LOOKS_IN_A_STEP, math.ceil(dt / gap)))[1:]
            looks = ((self._look(time + span), now + slope * span) for span in spans)
            sizes = [[np.abs(each).max(initial=0) for each in (E - line, E)] for E, line in looks]
            bends, peaks = total(self._grid.comm, sizes, MPI.MAX).T
            is_bent = bends > _BEND * settings.tolerance * max(self._peak, peaks.max())
            if not is_bent.any():
                break
            if not is_bent[0]:
                return float(spans[is_bent.argmax() - 1])
            dt = max(spans[0], shortest)
        return dt

    def _look(self, time: float) -> Array:
        """The varying supplies in a few of the domain's cells. A step's end has all of them."""
        grid, lattice = self._grid, self._grid.sparse_cells(_LATTICE)
        lines = [each.ravel()[part] for each, part in zip(grid.centres, lattice[::-1], strict=True)]
        inside = grid.in_domain[lattice]
        planes = (try_at("source", at_time(each, time), *lines) for each in self._varying.values())
        values = [np.zeros(inside.sum()) if each is None else each[inside] for each in planes]
        return np.nan_to_num(values, posinf=0, neginf=0)

    def _sink(self, k: int) -> Array:
        grid, settings = self._grid, self._settings
        sink = grid.in_domain.astype(float) if self.sink is None else self.sink
        if not settings.fluctuation:
            return sink
        length = settings.fluctuation_length or max(settings.size) / 20
        return sink * log_normal(grid.centres, settings.fluctuation, length, settings.seed, k)

    def _balance(self, supplies: Array) -> None:
        comm = self._grid.comm
        for k, source in enumerate(self.sources):
            source[...] = supplies[k % len(supplies)]
            if not self.is_balanced:
                continue
            sink = self._sinks[k] if self._sinks else self._sink(k)
            magnitude = total(comm, np.abs(source).sum())
            for _ in range(2):  # the second pass removes the round-off of a large mean
                supplied, sunk = total(comm, [source.sum(), sink.sum()])
                source -= supplied / sunk * sink
            if total(comm, np.abs(source).sum()) < 1e-14 * magnitude:
                source[...] = 0.0
