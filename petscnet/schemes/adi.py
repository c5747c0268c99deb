"""The paper's scheme: symmetric ADI with a fixed step, first order in time."""

from collections.abc import Mapping

from mpi4py import MPI

from petscnet.runtime.errors import NumericalError
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import stage
from petscnet.schemes import adi_sweeps_2d
from petscnet.schemes.base import Scheme
from petscnet.schemes.equilibrium import RELAXATION
from petscnet.schemes.system import State, System

_SWEEPS = {2: adi_sweeps_2d.Sweeps}
_ROUND_OFF = 1e-9


class Adi(Scheme):
    """With pⁿ from uⁿ and μ = Δt·D²/2, for both orders (a, b) of the directions x and y:

        (1 − μ La) v            = (1 + μ Lb) uⁿ + Δt·F
        (1 − μ Lb + Δt·R) u_ab  = (1 + μ La) v
        uⁿ⁺¹ = (u_xy + u_yx) / 2

    A start that jumps at the wall makes this overshoot when μ/h² > ½. The first two steps are then
    damped: 2μ on the left, and 0 in place of μ on the right.
    """

    def __init__(self, system: System, state: State) -> None:
        super().__init__(system, state)
        self._dt = self._given_dt
        self._watches_definiteness = bool(system.model.admissible)
        # Time is counted in whole steps from here, so that round-off does not build up.
        self._first_time, self._first_step = state.time, state.step
        self._sweeps = _SWEEPS[system.grid.dimension](system)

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
        mu = new.dt * system.settings.D**2 / 2
        damped = new.step <= 2 and mu / min(system.grid.spacing) ** 2 > 0.5 * (1 + _ROUND_OFF)
        with system.terms(old) as (activation, rate), system.spare.borrow() as spare:
            on_wall = wall.relaxed(old.u, activation, RELAXATION) if wall else None
            F, R = system.model.split(old.u, activation, rate, spare[: 2 * components])
            self._check_pivots(R, new.dt)
            pivots = spare[2 * components :][: len(R)]
            self._sweeps.step(old.u, F, R, new.dt, mu, damped, pivots, new.u)
        if wall:
            new.u[wall.cells] = on_wall

    def _check_pivots(self, R: Array, dt: float) -> None:
        (least,) = total(self.system.grid.comm, self._sweeps.least(R), MPI.MIN)
        if 1 + dt * least < _ROUND_OFF:
            raise NumericalError(
                f"a pivot of the line solves vanishes: 1 + Δt·R falls to {1 + dt * least:.3g}. "
                f"Lower -dt from {dt:.3g} to well below {-1 / least:.3g}, or use -scheme adaptive."
            )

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
