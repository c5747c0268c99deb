"""The paper's scheme: symmetric ADI with a fixed step, first order in time."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from petscnet.errors import NumericalError
from petscnet.grid import Array
from petscnet.kernels import adi, reaction
from petscnet.memory import large_zeros
from petscnet.parallel import total
from petscnet.petsc import stage
from petscnet.schemes.base import Scheme
from petscnet.schemes.equilibrium import RELAXATION
from petscnet.schemes.system import State, System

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
        self._h = min(system.grid.hx, system.grid.hy)
        self._dt = system.settings.dt or self._h
        self._watches_definiteness = system.settings.model == "tensor"
        # Time is counted in whole steps from here, so that round-off does not build up.
        self._first_time, self._first_step = state.time, state.step
        self._factored_step: adi.Step | None = None
        self._pivots: list[Array] = []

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
            self._sweep(old.u, new)
        if self._watches_definiteness and (new.step < 16 or new.step % 16 == 0):
            self._check_definiteness(new)
        self.system.complete(new, old.u)
        self.state, self._next = new, old
        if is_short:
            self._first_time, self._first_step = new.time, new.step

    def _sweep(self, u: Array, new: State) -> None:
        """Find `new.u`, working in the system's activation and rate, and in `new.pressures`."""
        system, grid, dt = self.system, self.system.grid, new.dt
        if system.equilibrium:
            system.equilibrium.relax(u, system.activation, RELAXATION)
        force, decay = system.model.adi_terms(u, system.activation)
        self._check_pivots(decay, dt)
        mu = dt * system.settings.D**2 / 2
        damped = new.step <= 2 and mu / self._h**2 > 0.5 * (1 + _ROUND_OFF)
        left, right = (2 * mu, 0.0) if damped else (mu, 1.0)
        step = adi.Step(system.wall, dt, left / grid.hx**2, left / grid.hy**2, right)
        dx, dy = self._first_pivots(step)
        spare = new.pressures if force is system.activation else system.activation
        xy, xy_pivots, yx, yx_pivots = force, spare[: len(decay)], new.u, decay

        adi.begin(u, grid.inside, step, dx, dy, xy, yx)
        system.along_x.join(xy, dx[np.newaxis], step.wx)
        system.along_y.join(yx, dy[np.newaxis], step.wy)
        adi.turn_to_y(decay, grid.inside, step, dx, xy, xy_pivots)
        adi.turn_to_x(yx_pivots, grid.inside, step, dy, yx)
        system.along_y.join(xy, xy_pivots, step.wy)
        system.along_x.join(yx, yx_pivots, step.wx)
        adi.finish(step, xy, xy_pivots, yx, yx_pivots)
        if system.equilibrium:
            system.equilibrium.impose(new.u)

    def _first_pivots(self, step: adi.Step) -> list[Array]:
        """dx and dy, which change only with the step. A rectangle needs one line of each."""
        if step != self._factored_step:
            inside = self.system.grid.inside
            is_masked = self.system.grid.is_masked
            masks = (inside, inside) if is_masked else (inside[:3], inside[:, :3].copy())
            self._factored_step, self._pivots = step, [large_zeros(mask.shape) for mask in masks]
            for mask, along_x, d in zip(masks, (True, False), self._pivots, strict=True):
                adi.factor(mask, step, along_x, d)
        return self._pivots

    def _check_pivots(self, decay: Array, dt: float) -> None:
        (least,) = total(self.system.grid.comm, reaction.least(decay), MPI.MIN)
        if 1 + dt * least < _ROUND_OFF:
            raise NumericalError(
                f"a pivot of the line solves vanishes: 1 + Δt·R falls to {1 + dt * least:.3g}. "
                f"Lower -dt from {dt:.3g} to well below {-1 / least:.3g}, or use -scheme adaptive."
            )

    def _check_definiteness(self, state: State) -> None:
        system = self.system
        (count,) = total(system.grid.comm, reaction.count_indefinite(state.u, system.r))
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
        if numbers["dt"] == self._dt:
            self._first_time, self._first_step = numbers["first_time"], int(numbers["first_step"])
