"""The paper's scheme: symmetric ADI with a fixed step, first order in time."""

import math
from collections.abc import Mapping

from mpi4py import MPI

from petscnet.mesh.tridiagonal import Diagonal
from petscnet.models.feedback import TINY
from petscnet.runtime.errors import NumericalError
from petscnet.runtime.jit import Reals, Stack, Weights, lane_kernel
from petscnet.runtime.lanes import WIDTH, lane, lane_sum, load, where
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells, blend
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import stage
from petscnet.schemes.adi_2d import Alternation
from petscnet.schemes.base import Scheme
from petscnet.schemes.clock import Clock, Motion
from petscnet.schemes.equilibrium import RELAXATION
from petscnet.schemes.system import State, System
from petscnet.space.diffusion import centre_weight, second_differences

_ROUND_OFF = 1e-9
_STEPS_BETWEEN_CHECKS = 16


class Adi(Scheme):
    """With pⁿ from uⁿ, a step splits u_t = D²Δu + F − R·u into solves along the grid's lines.

    In two dimensions that is the paper's `Alternation`. In three, where it would not be stable,

        (d − μ Lx) d⁻¹ (d − μ Ly) d⁻¹ (d − μ Lz) uⁿ⁺¹ = uⁿ + Δt·F,     μ = Δt·D²,  d = 1 + Δt·R.

    The inverse of each of these factors has no negative entry. So that step is stable at any
    length, and keeps C semidefinite.
    """

    def __init__(self, system: System, state: State) -> None:
        super().__init__(system, state)
        self._dt = self._given_dt
        # Time is counted in whole steps from here, so that round-off does not build up.
        self._first_time, self._first_step = state.time, state.step
        self._alternation = Alternation(system) if system.grid.dimension == 2 else None
        self._watches_definiteness = bool(self._alternation and system.model.admissible)
        if system.settings.steady_tolerance:
            system.pressure.tolerance.speed = 0.0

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
        if self._watches_definiteness and (new.step < 16 or new.step % _STEPS_BETWEEN_CHECKS == 0):
            self._check_definiteness(new)
        self.system.complete(new, old.u)
        if self.system.settings.steady_tolerance:
            # A step far longer than the decay's time moves u by less than Δt·u_t.
            new.change *= max(1.0, new.dt * self.system.relaxation_rate(new))
            self.system.resolve_speed(new)
        new.clock = self._clock_after(old, new)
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
            least, pivots = self._least_diagonal(R, new.dt), spare[2 * components :][: len(R)]
            if self._alternation:
                self._alternation.step(old.u, F, R, least, new, pivots)
            else:
                w = [new.dt * (system.diffusivity(new.time) / h) ** 2 for h in system.grid.spacing]
                blend(1, old.u, new.dt, F, cells, new.u)
                for u, each in zip(new.u.reshape(len(R), -1, *rate.shape), R, strict=True):
                    system.lines.solve(u, Diagonal(1.0, new.dt, each, least), w, pivots[0])
        if wall:
            new.u[wall.cells] = on_wall

    def _clock_after(self, old: State, state: State) -> Clock:
        """The implicit terms slow a motion v by the factor 1 + ⟨v, (Δt·R − μΔ)v⟩/⟨v, v⟩.

        One step's delay stands for those between the checks.
        """
        if state.step % _STEPS_BETWEEN_CHECKS:
            return old.clock
        system, grid, share = self.system, self.system.grid, 0.5 if self._alternation else 1.0
        w = tuple(share * (system.diffusivity(state.time) / h) ** 2 for h in grid.spacing)
        geometry = (system.diffusion.wall, w, system.model.weights, grid.packed)
        with system.terms(state, only_reads=True) as terms, system.spare.borrow() as spare:
            _, R = system.model.split(state.u, *terms, grid.packed, spare[: 2 * len(state.u)])
            drag, square = total(grid.comm, _drag(state.u, old.u, R, *geometry)).tolist()
        speed = math.sqrt(square / (state.size + system.negligible_size)) / state.dt
        motion = Motion(speed * (1 + state.dt * drag / (square + TINY)), speed)
        lag = _STEPS_BETWEEN_CHECKS * self._dt * motion.delay(state.time)
        return old.clock.delayed(lag, state.time, system.relaxation_rate(state) + speed)

    def _least_diagonal(self, R: Array, dt: float) -> float:
        if len(R) == 1 and not self.system.cost:  # it is the power law's rate alone
            return 1.0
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
def _drag(
    u: Stack,
    before: Stack,
    R: Stack,
    wall: float,
    w: Reals,
    weights: Weights,
    cells: Cells,
) -> tuple[float, float]:
    """Σ v·(R − Σ w·δ²)v and Σ v·v, for v = u − before."""
    drag = square = 0.0
    for i in cells.packs:
        own, centre = load(cells.own, i), centre_weight(cells, wall, w, i)
        for k in range(len(weights)):
            v = load(u[k], i) - load(before[k], i)
            image = load(R[min(k, len(R) - 1)], i) * v - second_differences(
                u[k], cells, centre, w, i
            )
            image += second_differences(before[k], cells, centre, w, i)
            drag += where(own, weights[k] * image * v, 0.0)
            square += where(own, weights[k] * v * v, 0.0)
    return lane_sum(drag), lane_sum(square)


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
