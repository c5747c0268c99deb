"""The fields E of -source, which may vary in time."""

import math

import numpy as np

from petscnet.inputs.fields import Sampler, at_time, try_at
from petscnet.mesh.block import Block
from petscnet.runtime.errors import InputError, NumericalError
from petscnet.runtime.memory import Array
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import total
from petscnet.settings.options import Settings
from petscnet.settings.values import varies

_LOOKS = 4096  # at a varying source, over a run, at least
_LOOKS_IN_A_STEP = 4
_LATTICE = 128  # cells along a side, in which it is looked at
_BEND = 5  # tolerances, of its peak, by which it may leave a straight line within a step


class VaryingSupplies:
    """Those that have the time in them. Its methods are collective."""

    def __init__(self, grid: Block, settings: Settings) -> None:
        self._grid, self._settings = grid, settings
        self.fields = {k: each for k, each in enumerate(settings.source) if varies(each)}
        self._peak: float | None = None

    def write(self, time: float, supplies: Array) -> None:
        sampler = Sampler(self._grid, self._settings, time=time)
        try:
            planes = {k: sampler.sample("source", each) for k, each in self.fields.items()}
        except InputError as error:
            raise NumericalError(f"at t = {time:.6g}, {error}") from error
        for k, plane in planes.items():
            supplies[k] = np.where(self._grid.in_domain, plane, 0.0)

    def longest_step(self, time: float, before: float, dt: float) -> float:
        """The longest step up to `dt` over which they stay linear in time.

        The line is the one through their values now and a step of the length `before` ago.
        """
        if not self.fields:
            return dt
        settings = self._settings
        gap = min(*self._grid.spacing, settings.t_end / _LOOKS)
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
        planes = (try_at("source", at_time(each, time), *lines) for each in self.fields.values())
        values = [np.zeros(inside.sum()) if each is None else each[inside] for each in planes]
        return np.nan_to_num(values, posinf=0, neginf=0)
