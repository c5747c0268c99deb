"""A second-order scheme that chooses its own steps, at one pressure solve each."""

import math
from collections.abc import Mapping

import numpy as np

from petscnet.mesh.tridiagonal import Diagonal
from petscnet.models.feedback import BASE, TINY, ImplicitStep
from petscnet.models.symmetric import entries
from petscnet.runtime.errors import NumericalError
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import blend
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import stage
from petscnet.schemes.adaptive_kernels import correct, defect, predict
from petscnet.schemes.base import Scheme
from petscnet.schemes.controller import StepController
from petscnet.schemes.equilibrium import RELAXATION
from petscnet.schemes.motion import Motion
from petscnet.schemes.system import State, System

_ALLOWED_RISE = 5e-10  # of the energy, relative
_TIGHTEST_SOLVE = 1e-6
_DIED_AWAY = 1e-7
_IMPLICIT = 9 / 16  # damps the stiffest modes most, to a third a step


class Adaptive(Scheme):
    """The modified Crank–Nicolson, Adams–Bashforth method, with variable steps:

        uⁿ⁺¹ − uⁿ = Δt (D²Δu* + F* − rate·u*) + Δt (9/16 D²Δ − 5/8 rate) δ,   rate = rate(u*).

    With ω = Δt/Δt_before, the prediction is û = uⁿ + ω (uⁿ − uⁿ⁻¹), and δ = uⁿ⁺¹ − û. The step's
    middle is u* = (uⁿ + û)/2, and the activation F* is extrapolated to there. δ is found by line
    solves, and û and uⁿ⁺¹ are projected onto the semidefinite tensors. With ω = 0 the order is
    one. The error of Euler's method would be δ/2, and that serves as the estimate.
    Steps too long for an explicit F* are stabilised cell by cell; see `models.feedback`.
    """

    controls_error = True
    remembered_states = 2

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
        if system.is_gradient_flow:
            system.pressure.tighten(_TIGHTEST_SOLVE)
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
        controller, left = self._controller, t_end - now.time
        dt = min(controller.dt, 2 * now.dt) if self._has_history else controller.dt
        before = now.dt if self._has_history else 0.0
        dt = self.system.loads.smooth_step(now.time, before, min(dt, left))
        new.dt = left if left <= dt else min(dt, left / 2)
        new.step, new.time = now.step + 1, t_end if left <= dt else now.time + new.dt
        with stage("ADI"), np.errstate(all="ignore"):
            size, motion = self._update(now, new)
        error = motion.error / self.system.settings.tolerance
        if not error <= 1:
            controller.reject_for_error(new.dt, error)
            return "its error stays above -tolerance. Raise -tolerance, or lower -ksp_rtol."
        try:
            self.system.complete(new, now.u)
        except NumericalError as failure:
            controller.reject_for_error(new.dt, math.inf)
            self._has_history = False
            return str(failure)
        allowed = _ALLOWED_RISE * abs(now.energy) + self._energy_round_off
        # At the floor of a user's cost, the decay is no longer that cost's gradient.
        is_watched = (
            self.system.is_gradient_flow and size > _DIED_AWAY * self.system.negligible_size
        )
        if is_watched and new.energy - now.energy > allowed:
            controller.reject_for_energy(new.dt)
            if not self._has_history:
                self._sharpen(now)
            self._has_history = False  # Euler's method descends whenever its step is small enough
            return "the energy keeps rising. Lower -ksp_rtol below 1e-6, or use -scheme adi."
        moved = new.change * new.dt
        controller.accept(new.dt, error, motion.lags(moved))
        new.change = motion.speed(moved, new.dt, now.change)
        self._has_history = not motion.overshoots
        self.system.pressure.tighten(self._rtol_after(now, new, size))
        return ""

    def _rtol_after(self, now: State, new: State, size: float) -> float:
        """The solver's error must hide neither the energy's next fall nor a steady state."""
        grid, rtol = self.system.grid, math.inf
        if self.system.is_gradient_flow:  # the energy's error is up to 100·rtol²
            fall = max(now.energy - new.energy, 0.0) / max(abs(now.energy), TINY)
            rtol = max(0.05 * math.sqrt(fall), _TIGHTEST_SOLVE)
        if self.system.settings.steady_tolerance:  # that of ‖u_t‖/‖u‖ is about 2·rate·rtol
            rate = abs(new.metabolic) / max(size * grid.cell_volume, TINY)
            round_off = min(1e-14 * max(grid.cells) ** 2, _TIGHTEST_SOLVE)
            rtol = min(rtol, max(0.03 * new.change / max(rate, TINY), round_off, 1e-10))
        return rtol

    def _sharpen(self, state: State) -> None:
        """A loose solve gives too low an energy, which no step from there might get under."""
        step = state.iterations, state.change
        self.system.pressure.tighten(_TIGHTEST_SOLVE)
        self.system.complete(state, state.u)
        state.iterations, state.change = step

    def _update(self, now: State, new: State) -> tuple[float, Motion]:
        """Compute `new.u`. Returns Σ|u|² too."""
        system, grid, model = self.system, self.system.grid, self.system.model
        metabolism, cells, delta, G = system.metabolism, grid.packed, new.u, now.activation
        assert G is not None
        dt, omega = new.dt, new.dt / now.dt if self._has_history else 0.0
        shape = (bool(model.admissible), model.weights, cells)
        w = tuple(dt * (system.settings.D / h) ** 2 for h in grid.spacing)

        with system.workspace.borrow() as planes:
            middle, pivots, rate = planes[: len(delta)], planes[-2], planes[-1]
            predict(now.u, self._before, omega, *shape, middle)
            metabolism.evaluate(middle, cells, rate)
            scale = BASE * dt * max(1.0, metabolism.stiffening)
            step = ImplicitStep(dt, scale, rate, metabolism.stiffening, metabolism.epsilon)
            terms = (self._drive, self._drive_before, omega, step, system.diffusion.wall, w)
            along = defect(now.u, middle, *terms, model.weights, cells, delta)
            withheld = model.restrain(now.u, G, system.stencil.r, step, cells, delta)
            implicit = tuple(_IMPLICIT * each for each in w)
            system.lines.solve(delta, Diagonal(BASE, scale, rate, 1.0), implicit, pivots)
            sums = correct(now.u, middle, *shape, delta)
            miss, size, withheld, work, coasted = total(grid.comm, [*sums, withheld, *along])
            if wall := system.equilibrium:
                share = RELAXATION * min(1.0, dt / self._given_dt)
                new.u[wall.cells] = wall.relaxed(now.u, G, share)
                blend(2, middle, -1, now.u, cells, predicted := middle)
                size, miss, _ = system.diffusion.measure(new.u, predicted, model.weights)
                work = coasted  # the wall's cells do not follow the equation
        lengths = [*np.sqrt([miss, withheld, coasted]), work / np.sqrt(coasted + TINY)]
        return size, Motion(*np.divide(lengths, np.sqrt(size + system.negligible_size)).tolist())

    def state_at(self, time: float) -> State:
        """Linear interpolation: second order like the scheme, and it keeps C semidefinite."""
        now, between = self.state, self._next
        if now.time - time <= 1e-9 * now.dt:
            return now
        back, grid = (now.time - time) / now.dt, self.system.grid
        blend(1 - back, now.u, back, self._before, grid.packed, between.u)
        grid.exchange(between.u)
        between.step, between.time = now.step, time
        self.system.solve_aside(between)
        return between

    def memory(self) -> tuple[dict[str, float], list[Array]]:
        planes = [*self._before, *self._drive_before] if self._has_history else []
        return vars(self._controller).copy(), planes

    def recall(self, numbers: Mapping[str, float], planes: Array | None, changed: bool) -> None:
        if numbers:
            self._controller = StepController(numbers["dt"], numbers["last_error"])
        if planes is not None and not changed:
            self._before[...], self._drive_before[...] = np.split(planes, 2)
            self._has_history = True
