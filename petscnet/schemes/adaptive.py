"""A second-order scheme that chooses its own steps, at one pressure solve each."""

import math
from collections.abc import Mapping

import numpy as np

from petscnet.models.symmetric import entries
from petscnet.runtime.errors import NumericalError
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import stage
from petscnet.schemes import adaptive_2d
from petscnet.schemes.base import Scheme
from petscnet.schemes.controller import StepController
from petscnet.schemes.equilibrium import RELAXATION
from petscnet.schemes.system import State, System

_KERNELS = {2: adaptive_2d}
_ALLOWED_RISE = 5e-10  # of the energy, relative
_TIGHTEST_SOLVE = 1e-6


class Adaptive(Scheme):
    """Semi-implicit BDF2 with variable steps. With ω = Δt/Δt_before,

        uⁿ⁺¹ − ψ = β (D²Δuⁿ⁺¹ + F* − rate(u*)·uⁿ⁺¹),

        β = Δt (1 + ω)/(1 + 2ω),    ψ = uⁿ + (uⁿ − uⁿ⁻¹) ω²/(1 + 2ω),

    where u* and the activation F* are extrapolated linearly. It is solved for δ = uⁿ⁺¹ − u* by
    factorising into line solves, and C is then projected onto the semidefinite tensors. δ is the
    error of the first-order u*, and serves as the error estimate. With ω = 0 it is Euler's method.
    Steps too long for an explicit F* are stabilised cell by cell; see `models.feedback`.
    """

    controls_error = True
    remembered_states = 2

    def __init__(self, system: System, state: State) -> None:
        super().__init__(system, state)
        grid, components = system.grid, len(state.u)
        self._kernels = _KERNELS[grid.dimension]
        self._controller = StepController(self._given_dt)
        self._before = system.new_state()
        self._drive, self._drive_before, self._predicted = grid.zeros(3, components)
        self._activation = grid.zeros(len(entries(grid.dimension)))
        self._has_history = False
        if system.is_gradient_flow:
            system.pressure.tighten(_TIGHTEST_SOLVE)
        self._energy_round_off = system.metabolism.round_off * grid.inside_count * grid.cell_volume

    def advance(self, t_end: float) -> None:
        now, new = self.state, self._next
        with self.system.terms(now) as (activation, _):
            self._activation[...] = activation  # for every attempt
        self.system.model.drive_into(now.u, self._activation, self._drive)
        while fault := self._attempt(now, new, t_end):
            self.rejections += 1
            if self._controller.dt < 1e-12 * max(now.time, self._given_dt):
                raise NumericalError(
                    f"the adaptive step has shrunk to its floor, {self._controller.dt:.1e}, "
                    f"because {fault}"
                )
        self._before, self.state, self._next = now, new, self._before
        self._drive, self._drive_before = self._drive_before, self._drive
        self._has_history = True

    def _attempt(self, now: State, new: State, t_end: float) -> str:
        """Try a step into `new`. Returns why it is rejected, if it is."""
        controller, left = self._controller, t_end - now.time
        dt = min(controller.dt, 2 * now.dt) if self._has_history else controller.dt
        before = now.dt if self._has_history else 0.0
        dt = self.system.loads.smooth_step(now.time, before, min(dt, left))
        new.dt = left if left <= dt else min(dt, left / 2)
        new.step, new.time = now.step + 1, t_end if left <= dt else now.time + new.dt
        with stage("ADI"), np.errstate(all="ignore"):
            error = self._update(now, new) / self.system.settings.tolerance
        if not error <= 1:
            controller.reject_for_error(new.dt, error)
            return "its error stays above -tolerance. Raise -tolerance, or lower -ksp_rtol."
        try:
            self.system.complete(new, now.u)
        except NumericalError as failure:
            controller.reject_for_error(new.dt, math.inf)
            return str(failure)
        allowed = _ALLOWED_RISE * abs(now.energy) + self._energy_round_off
        if self.system.is_gradient_flow and new.energy - now.energy > allowed:
            controller.reject_for_energy(new.dt)
            self._has_history = False  # Euler's method descends whenever its step is small enough
            return "the energy keeps rising. Lower -ksp_rtol below 1e-6, or use -scheme adi."
        controller.accept(new.dt, error)
        if self.system.is_gradient_flow:
            # The energy's error is up to 100·rtol², and must not hide the next step's fall.
            fall = max(now.energy - new.energy, 0.0) / max(abs(now.energy), 1e-300)
            self.system.pressure.tighten(max(0.03 * math.sqrt(fall), _TIGHTEST_SOLVE))
        return ""

    def _update(self, now: State, new: State) -> float:
        """Compute `new.u`, and return the estimate of its relative error."""
        system, grid, model = self.system, self.system.grid, self.system.model
        kernels, star = self._kernels, self._predicted
        omega = new.dt / now.dt if self._has_history else 0.0
        beta = new.dt * (1 + omega) / (1 + 2 * omega)
        w = [beta * (system.settings.D / h) ** 2 for h in grid.spacing]
        scale = beta * max(1.0, system.metabolism.stiffening)

        kernels.extrapolate(now.u, self._before.u, omega, star)
        model.make_admissible(star)
        with system.workspace.borrow() as planes, system.spare.borrow() as spare:
            delta, rate, pivots = planes[: len(star)], planes[-1], spare[:1]
            system.metabolism.evaluate(star, grid.inside, rate)
            history = (now.u, self._before.u, self._drive, self._drive_before, star)
            local = (rate, grid.inside, system.diffusion.wall)
            kernels.defect(*history, *local, omega, beta, *w, delta)
            r = system.stencil.r
            withheld = model.restrain(star, self._activation, r, rate, beta, scale, delta)
            for sweep, joiner, weight in zip(kernels.sweeps(), system.joiners, w, strict=True):
                sweep(*local, scale, *w, delta, pivots[0])
                joiner.join(delta, pivots, weight)
            kernels.finish(star, w[-1], delta, pivots[0], new.u)
        model.make_admissible(new.u)
        if wall := system.equilibrium:
            share = RELAXATION * min(1.0, new.dt / self._given_dt)
            new.u[wall.cells] = wall.relaxed(now.u, self._activation, share)

        difference, size = kernels.compare(new.u, star, model.weights)
        difference, size = total(grid.comm, [difference + withheld, size])
        return math.sqrt(difference / (size + system.negligible_size))

    def state_at(self, time: float) -> State:
        """Linear interpolation: second order like the scheme, and it keeps C semidefinite."""
        now, between = self.state, self._next
        if now.time - time <= 1e-9 * now.dt:
            return now
        self._kernels.extrapolate(now.u, self._before.u, (time - now.time) / now.dt, between.u)
        between.step, between.time = now.step, time
        self.system.solve_aside(between)
        return between

    def memory(self) -> tuple[dict[str, float], list[Array]]:
        planes = [*self._before.u, *self._drive_before] if self._has_history else []
        return vars(self._controller).copy(), planes

    def recall(self, numbers: Mapping[str, float], planes: Array | None, changed: bool) -> None:
        if numbers:
            self._controller = StepController(**numbers)
        if planes is not None and not changed:
            self._before.u[...], self._drive_before[...] = np.split(planes, 2)
            self._has_history = True
