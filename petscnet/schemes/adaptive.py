"""A second-order scheme that chooses its own steps, at one pressure solve each."""

import math
from collections.abc import Mapping

import numpy as np

from petscnet.errors import NumericalError
from petscnet.grid import Array
from petscnet.kernels import bdf
from petscnet.parallel import total
from petscnet.petsc import stage
from petscnet.schemes.base import Scheme
from petscnet.schemes.controller import StepController
from petscnet.schemes.equilibrium import RELAXATION
from petscnet.schemes.system import State, System

_ALLOWED_RISE = 5e-10  # of the energy, relative
_TIGHTEST_SOLVE = 1e-6


class Adaptive(Scheme):
    """Semi-implicit BDF2 with variable steps. With ω = Δt/Δt_before,

        uⁿ⁺¹ − ψ = β (D²Δuⁿ⁺¹ + F* − rate(u*)·uⁿ⁺¹),

        β = Δt (1 + ω)/(1 + 2ω),    ψ = uⁿ + (uⁿ − uⁿ⁻¹) ω²/(1 + 2ω),

    where u* and the activation F* are extrapolated linearly. It is solved for δ = uⁿ⁺¹ − u* by
    factorising into line solves, and C is then projected onto the semidefinite tensors. δ is the
    error of the first-order u*, and serves as the error estimate. With ω = 0 it is Euler's method.
    Steps too long for an explicit F* are stabilised cell by cell; see `kernels.feedback`.
    """

    def __init__(self, system: System, state: State) -> None:
        super().__init__(system, state)
        settings, grid = system.settings, system.grid
        self._first_dt = settings.dt or min(grid.hx, grid.hy)
        self._controller = StepController(self._first_dt)
        self._before = system.new_state()
        self._drive, self._drive_before, self._predicted = grid.zeros(3, system.components)
        self._first_dtas_history = self._knows_drive = False
        self._activation = grid.zeros(3)
        is_literal = settings.model == "tensor" and settings.regularization == "entries"
        self._is_gradient_flow = settings.stencil == "symmetric" and not (
            system.equilibrium or (is_literal and not system.model.cost)
        )
        if self._is_gradient_flow:
            system.pressure.tighten(_TIGHTEST_SOLVE)
        # A conductivity far below r does nothing, so its relative error does not matter.
        negligible = (0.01 * system.pressure.operator.least_r) ** (1 / system.model.degree)
        self._size_floor = grid.inside_count * negligible**2
        self._energy_round_off = system.model.cost_round_off * grid.inside_count * grid.cell_area

    def advance(self, t_end: float) -> None:
        now, new = self.state, self._next
        self._keep_activation()
        while fault := self._attempt(now, new, t_end):
            self.rejections += 1
            if self._controller.dt < 1e-12 * max(now.time, self._first_dt):
                raise NumericalError(
                    f"the adaptive step has shrunk to its floor, {self._controller.dt:.1e}, "
                    f"because {fault}"
                )
        self._before, self.state, self._next = now, new, self._before
        self._drive, self._drive_before = self._drive_before, self._drive
        self._first_dtas_history, self._knows_drive = True, False

    def _keep_activation(self) -> None:
        """Before an attempt or another pressure solve overwrites the system's."""
        if not self._knows_drive:
            self._activation[...] = self.system.activation
            self.system.model.drive(self.state.u, self._activation, self._drive)
            self._knows_drive = True

    def _attempt(self, now: State, new: State, t_end: float) -> str:
        """Try a step into `new`. Returns why it is rejected, if it is."""
        controller, left = self._controller, t_end - now.time
        dt = min(controller.dt, 2 * now.dt) if self._first_dtas_history else controller.dt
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
        if self._is_gradient_flow and new.energy - now.energy > allowed:
            controller.reject_for_energy(new.dt)
            self._first_dtas_history = (
                False  # Euler's method descends whenever its step is small enough
            )
            return "the energy keeps rising. Lower -ksp_rtol below 1e-6, or use -scheme adi."
        controller.accept(new.dt, error)
        if self._is_gradient_flow:
            # The energy's error is up to 100·rtol², and must not hide the next step's fall.
            fall = max(now.energy - new.energy, 0.0) / max(abs(now.energy), 1e-300)
            self.system.pressure.tighten(max(0.03 * math.sqrt(fall), _TIGHTEST_SOLVE))
        return ""

    def _update(self, now: State, new: State) -> float:
        """Compute `new.u`, and return the estimate of its relative error."""
        system, grid, model = self.system, self.system.grid, self.system.model
        star, delta, pivots = (
            self._predicted,
            system.activation[: system.components],
            new.pressures[:1],
        )
        omega = new.dt / now.dt if self._first_dtas_history else 0.0
        beta = new.dt * (1 + omega) / (1 + 2 * omega)
        wx, wy = (beta * (system.settings.D / h) ** 2 for h in (grid.hx, grid.hy))
        scale = beta * max(1.0, model.stiffening)

        bdf.extrapolate(now.u, self._before.u, omega, star)
        model.make_admissible(star)
        model.metabolize(star, delta[0])
        history = (now.u, self._before.u, self._drive, self._drive_before, star)
        local = (model.rate, grid.inside, system.wall)
        bdf.defect(*history, *local, omega, beta, wx, wy, delta)
        withheld = model.restrain(star, self._activation, system.r, beta, scale, delta)
        bdf.begin(*local, scale, wx, delta, pivots[0])
        system.along_x.join(delta, pivots, wx)
        bdf.turn(*local, scale, wx, wy, delta, pivots[0])
        system.along_y.join(delta, pivots, wy)
        bdf.finish(star, wy, delta, pivots[0], new.u)
        model.make_admissible(new.u)
        if system.equilibrium:
            share = RELAXATION * min(1.0, new.dt / self._first_dt)
            system.equilibrium.relax(now.u, self._activation, share)
            system.equilibrium.impose(new.u)

        difference, size = bdf.compare(new.u, star, model.weights)
        difference, size = total(grid.comm, [difference + withheld, size])
        return math.sqrt(difference / (size + self._size_floor))

    def state_at(self, time: float) -> State:
        """Linear interpolation: second order like the scheme, and it keeps C semidefinite."""
        now, between = self.state, self._next
        if now.time - time <= 1e-9 * now.dt:
            return now
        bdf.extrapolate(now.u, self._before.u, (time - now.time) / now.dt, between.u)
        between.step, between.time = now.step, time
        system = self.system
        self._keep_activation()
        system.pressure.solve(system.model.conductivity(between.u), between.pressures, aside=True)
        return between

    def memory(self) -> tuple[dict[str, float], list[Array]]:
        planes = [*self._before.u, *self._drive_before] if self._first_dtas_history else []
        return vars(self._controller).copy(), planes

    def recall(self, numbers: Mapping[str, float], planes: Array | None, changed: bool) -> None:
        self._controller = StepController(**numbers)
        if planes is not None and not changed:
            self._before.u[...], self._drive_before[...] = np.split(planes, 2)
            self._first_dtas_history = True
