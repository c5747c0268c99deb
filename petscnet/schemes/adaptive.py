"""A second-order scheme that chooses its own steps, at one pressure solve each."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from petscnet.mesh.tridiagonal import Diagonal
from petscnet.models.feedback import TINY, Stabiliser
from petscnet.models.symmetric import entries
from petscnet.runtime.errors import NumericalError
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import blend
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import stage
from petscnet.schemes.adaptive_kernels import PHI, correct, defect, predict
from petscnet.schemes.base import Scheme
from petscnet.schemes.clock import Motion
from petscnet.schemes.controller import LARGEST_ERROR, StepController, StepError
from petscnet.schemes.equilibrium import RELAXATION
from petscnet.schemes.system import State, System

_MARGIN = 1.2  # over the least stable β; below 1.1 thin veins oscillate
_ALLOWED_RISE = 5e-10  # of the energy, relative
_DIED_AWAY = 1e-7


class Estimates(NamedTuple):
    """What a step says of itself, relative to ‖u‖."""

    correction: float  # ‖δ‖
    speed: float  # ‖f‖
    predicted: Motion  # along v
    motion: Motion  # along v + δ/2, in which the ringing of stiff modes cancels out


class Adaptive(Scheme):
    """A two-step implicit-explicit method with variable steps, of second order.

    It belongs to the family of Ascher, Ruuth and Wetton (SIAM J. Numer. Anal. 32, 1995), whose γ
    is our φ. With ω = Δt/Δt_before, the step is a prediction v and a correction δ:

        v = ω (uⁿ − uⁿ⁻¹),      u* = uⁿ + φv,      F* = Fⁿ + φω (Fⁿ − Fⁿ⁻¹)
        (a + βΔt·J) δ = Δt (D²Δu* + F* − rate(u*)·u*) − v,      a = (1 + 2φω)/(1 + ω)
        uⁿ⁺¹ = uⁿ + v + δ

    F is the activation. J bounds the rate of diffusion, by line solves, and that of the decay and
    the pressure's feedback, cell by cell: see `models.feedback`. Stability needs β > (1 + 2φ)/4.
    Slow motions feel βΔt²J as inertia, so φ is small; at 0, stiff modes would ring undamped.
    With ω = 0 and β = 1 it is Euler's method.
    """

    controls_error = True

    def __init__(self, system: System, state: State) -> None:
        super().__init__(system, state)
        grid = system.grid
        self._controller = StepController(self._given_dt)
        self._before = grid.zeros(len(state.u))
        for each in (state, self._next):
            each.activation = grid.zeros(len(entries(grid.dimension)))
        # F is found in these, unless it is the activation itself. Then completing a step
        # overwrites the F before, and a step that fails after that starts afresh.
        self._for_drives = [grid.zeros(len(state.u)) for _ in range(2)]
        self._drive = self._drive_before = self._for_drives[1]
        self._has_history = False
        system.pressure.tolerance.speed = 0.0
        self._energy_round_off = system.metabolism.round_off * grid.inside_count * grid.cell_volume

    def advance(self, t_end: float) -> None:
        now, new = self.state, self._next
        assert now.activation is not None
        cells, spare = self.system.grid.packed, self._for_drives[0]
        self._drive = self.system.model.drive_in(now.u, now.activation, cells, spare)
        while fault := self._attempt(now, new, t_end):
            self.rejections += 1
            if self._controller.dt < 1e-12 * max(now.time, self._given_dt):
                raise NumericalError(
                    f"the adaptive step has shrunk to its floor, {self._controller.dt:.1e}, "
                    f"because {fault}"
                )
        self.state, self._next = new, now
        self._before, now.u = now.u, self._before
        self._drive_before = self._drive
        self._for_drives.reverse()

    def _attempt(self, now: State, new: State, t_end: float) -> str:
        """Try a step into `new`. Returns why it is rejected, if it is."""
        system, controller = self.system, self._controller
        self._choose_time(now, new, t_end)
        with stage("ADI"), np.errstate(all="ignore"):
            found = self._update(now, new)
        lag = new.dt * found.motion.delay(new.time)
        rate = system.relaxation_rate(now) + abs(found.motion.scheme)
        keeps_time = not system.settings.steady_tolerance  # else only the end is wanted
        late = new.dt * found.predicted.delay(new.time) * rate  # with the ringing, to curb it too
        step = StepError(new.dt, found.correction, late if keeps_time else 0.0)
        error = controller.in_tolerances(step, system.settings.tolerance)
        if not error <= LARGEST_ERROR:
            controller.reject_for_error(new.dt, error)
            return "its error stays above -tolerance. Raise -tolerance, or lower -ksp_rtol."
        try:
            system.complete(new, now.u, is_bounded=True)
        except NumericalError as failure:
            controller.reject_for_error(new.dt, math.inf)
            self._has_history = False
            return str(failure)
        if self._raises_energy(now, new):
            controller.reject_for_energy(new.dt)
            if not self._has_history:
                self._sharpen(now)
            self._has_history = False  # Euler's method descends whenever its step is small enough
            return "the energy keeps rising. Lower -ksp_rtol below 1e-6, or use -scheme adi."
        flow, own = found.predicted
        keeps_up = own / 2 < flow < 2 * own
        controller.accept(step, error, keeps_up or keeps_time or not found.speed, t_end - new.time)
        self._has_history = flow >= -abs(own)  # against the flow, it starts again from rest
        new.change = max(new.change, found.speed)
        new.clock = now.clock.delayed(lag, new.time, rate)
        system.resolve_speed(new)
        return ""

    def _choose_time(self, now: State, new: State, t_end: float) -> None:
        left, before = t_end - now.time, now.dt if self._has_history else 0.0
        dt = min(self._controller.dt, 2 * before or math.inf, left)
        dt = self.system.loads.longest_step(now.time, before, dt)
        new.dt = left if left <= dt else min(dt, left / 2)
        new.step, new.time = now.step + 1, t_end if left <= dt else now.time + new.dt

    def _raises_energy(self, now: State, new: State) -> bool:
        # At the floor of a user's cost, the decay is no longer that cost's gradient.
        is_alive = new.size > _DIED_AWAY * self.system.negligible_size
        allowed = _ALLOWED_RISE * abs(now.energy) + self._energy_round_off
        grows = self.system.growth.at(new.time) != self.system.growth.at(now.time)
        must_fall = self.system.is_gradient_flow and is_alive and not grows
        return must_fall and new.energy - now.energy > allowed

    def _sharpen(self, state: State) -> None:
        """Solve again, tightly. A loose solve gives too low an energy for any step to get under."""
        step = state.iterations, state.change
        self.system.pressure.tolerance.speed = 0.0
        self.system.complete(state, state.u)
        state.iterations, state.change = step

    def _update(self, now: State, new: State) -> Estimates:
        """Compute `new.u`, by the formulas above."""
        system, grid, model = self.system, self.system.grid, self.system.model
        metabolism, cells, delta, G = system.metabolism, grid.packed, new.u, now.activation
        assert G is not None
        dt, omega = new.dt, new.dt / now.dt if self._has_history else 0.0
        a = (1 + 2 * PHI * omega) / (1 + omega)
        beta_dt = dt * (_MARGIN * (1 + 2 * PHI) / 4 if omega else 1.0)
        w = tuple((system.diffusivity(now.time + PHI * dt) / h) ** 2 for h in grid.spacing)
        is_tensor, weights = bool(model.admissible), model.weights
        instant = 0.01 / max(system.relaxation_rate(now), TINY)

        with system.workspace.borrow() as planes, system.spare.borrow() as f:
            centre, pivots, rate = planes[: len(delta)], planes[-2], planes[-1]
            predict(now.u, self._before, omega, is_tensor, weights, cells, centre)
            metabolism.evaluate(centre, cells, rate)
            terms = (self._drive, self._drive_before, rate, omega, dt, instant)
            of_f = defect(now.u, centre, *terms, system.diffusion.wall, w, weights, cells, f, delta)
            stabiliser = Stabiliser.of(a, beta_dt, rate, metabolism.stiffening, metabolism.epsilon)
            model.restrain(now.u, G, system.stencil.r, stabiliser, cells, delta)
            diagonal = Diagonal(stabiliser.base, stabiliser.scale, rate, a)
            system.lines.solve(delta, diagonal, [beta_dt * each for each in w], pivots)
            of_delta = correct(now.u, centre, is_tensor, weights, cells, f, delta)
            if wall := system.equilibrium:
                share = RELAXATION * min(1.0, dt / self._given_dt)
                new.u[wall.cells] = wall.relaxed(now.u, G, share)
                blend(1 / PHI, centre, 1 - 1 / PHI, now.u, cells, predicted := centre)
                measures = system.diffusion.measure(new.u, predicted, weights)
                size, square, _ = total(grid.comm, measures)
                # The wall moves by steps and not by the equation, so there is no clock to keep.
                correction, even = math.sqrt(square / (size + system.negligible_size)), Motion(1, 1)
                return Estimates(correction, 0.0, even, even)

        *sums, size = total(grid.comm, [*of_f, *of_delta])
        fv, vv, ff, dd, dv, df = np.divide(sums, size + system.negligible_size).tolist()

        def along(share: float) -> Motion:  # v + share·δ, where the step's own u_t is (v + aδ)/Δt
            length = math.sqrt(abs(vv + 2 * share * dv + share**2 * dd)) + TINY
            own = (vv + (a + share) * dv + a * share * dd) / dt
            return Motion((fv + share * df) / length, own / length) if omega else Motion(0.0, 0.0)

        return Estimates(math.sqrt(dd), math.sqrt(ff), along(0.0), along(0.5))

    def state_at(self, time: float) -> State:
        """Linear interpolation: second order like the scheme, and it keeps C semidefinite."""
        now, between = self.state, self._next
        if now.time - time <= 1e-9 * now.dt:
            return now
        back, grid = (now.time - time) / now.dt, self.system.grid
        blend(1 - back, now.u, back, self._before, grid.packed, between.u)
        grid.exchange(between.u)
        between.step, between.time, between.clock = now.step, time, now.clock
        self.system.solve_aside(between, now)
        return between

    def memory(self) -> tuple[dict[str, float], list[Array]]:
        planes = [*self._before, *self._drive_before] if self._has_history else []
        return vars(self._controller).copy(), planes

    def recall(self, numbers: Mapping[str, float], planes: Array | None, changed: bool) -> None:
        if numbers:
            self._controller = StepController(
                **{name: numbers[name] for name in vars(self._controller) if name in numbers}
            )
        if planes is not None and not changed:
            self._before[...], self._drive_before[...] = np.split(planes, 2)
            self._has_history = True
