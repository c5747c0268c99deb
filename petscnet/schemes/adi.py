"""The paper's scheme: symmetric ADI with a fixed step, first order in time."""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from petscnet.runtime.errors import NumericalError
from petscnet.runtime.jit import Stack, lane_kernel
from petscnet.runtime.lanes import WIDTH, lane, load, where
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import stage
from petscnet.schemes import adi_sweeps_2d, adi_sweeps_3d
from petscnet.schemes.base import Scheme
from petscnet.schemes.equilibrium import RELAXATION
from petscnet.schemes.system import State, System

_SWEEPS: dict[int, Any] = {2: adi_sweeps_2d.Sweeps, 3: adi_sweeps_3d.Sweeps}
_ROUND_OFF = 1e-9


class Adi(Scheme):
    """With pⁿ from uⁿ, a step splits u_t = D²Δu + F − R·u into solves along the grid's lines."""

    def __init__(self, system: System, state: State) -> None:
        super().__init__(system, state)
        self._dt = self._given_dt
        # Time is counted in whole steps from here, so that round-off does not build up.
        self._first_time, self._first_step = state.time, state.step
        self._sweeps = _SWEEPS[system.grid.dimension](system)
        self._watches_definiteness = self._sweeps.may_overshoot and bool(system.model.admissible)

    def advance(self, t_end: float) -> None:
        old, new = self.state, self._next
        new.step, new.dt = old.step + 1, self._dt
        new.time = self._first_time + (new.step - self._first_step) * self._dt
        slack = _ROUND_OFF * self._dt + 1e-15 * t_end
        is_short = new.time > t_end + slack
        if is_short:
            new.dt = t_end - old.time
        if new.time > t_end - slack:
            new.time = t_end
        with stage("ADI"):
            self._update(old, new)
        if self._watches_definiteness and (new.step < 16 or new.step % 16 == 0):
            self._check_definiteness(new)
        self.system.complete(new, old.u)
        self.state, self._next = new, old
        if is_short:
            self._first_time, self._first_step = new.time, new.step

    def _update(self, old: State, new: State) -> None:
        """Find `new.u`."""
        system, wall, components = self.system, self.system.equilibrium, len(old.u)
        cells = system.grid.packed
        with system.terms(old) as (activation, rate), system.spare.borrow() as spare:
            on_wall = wall.relaxed(old.u, activation, RELAXATION) if wall else None
            F, R = system.model.split(old.u, activation, rate, cells, spare[: 2 * components])
            least = self._least_diagonal(R, new.dt)
            self._sweeps.step(old.u, F, R, least, new, spare[2 * components :][: len(R)])
        if wall:
            new.u[wall.cells] = on_wall

    def _least_diagonal(self, R: Array, dt: float) -> float:
        (least,) = total(self.system.grid.comm, _least(R, self.system.grid.packed), MPI.MIN)
        if 1 + dt * least < _ROUND_OFF:
            raise NumericalError(
                f"a pivot of the line solves vanishes: 1 + Δt·R falls to {1 + dt * least:.3g}. "
                f"Lower -dt from {dt:.3g} to well below {-1 / least:.3g}, or use -scheme adaptive."
            )
        return 1 + dt * least

    def _check_definiteness(self, state: State) -> None:
        system = self.system
        with system.conductivity(state.u) as C:
            count = system.stencil.count_indefinite(C)
        if count:
            self._watches_definiteness = False
            system.warn(
                f"at step {state.step} the scheme has overshot: rI + C is indefinite in "
                f"{count:.0f} cells, so the pressure is unreliable. Lower -dt, or use "
                "-scheme adaptive."
            )

    def memory(self) -> tuple[dict[str, float], list[Array]]:
        return {"dt": self._dt, "first_time": self._first_time, "first_step": self._first_step}, []

    def recall(self, numbers: Mapping[str, float], planes: Array | None, changed: bool) -> None:
        self._first_time, self._first_step = self.state.time, self.state.step
        if numbers.get("dt") == self._dt:
            self._first_time, self._first_step = numbers["first_time"], int(numbers["first_step"])


@lane_kernel
def _least(planes: Stack, cells: Cells) -> float:
    """The smallest value in the cells, or 0 if none is negative."""
    lowest = result = 0.0
    for i in cells.packs:
        for k in range(len(planes)):
            lowest = min(lowest, where(load(cells.own, i), load(planes[k], i), 0.0))
    for n in range(WIDTH):
        result = min(result, lane(lowest, n))
    return result
