"""The semi-discrete system that the time schemes advance."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from petscnet.mesh.lines import Lines
from petscnet.models import model_of
from petscnet.models.metabolism import Cost, metabolism_of
from petscnet.models.symmetric import entries
from petscnet.pressure.solver import PetscOptions, PressureSolver
from petscnet.runtime.bundles import LoadGroup, by_load
from petscnet.runtime.errors import NumericalError
from petscnet.runtime.memory import Array, Workspace
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import event
from petscnet.schemes.clock import Clock
from petscnet.schemes.equilibrium import EquilibriumWall
from petscnet.settings.growth import Growth
from petscnet.settings.options import Settings
from petscnet.space.diffusion import Diffusion
from petscnet.space.stencil import Stencil

_ROUND_OFF = float(np.finfo(float).eps)


class Forcing(Protocol):
    """The sources S_k, as `inputs.loads` has them."""

    groups: list[LoadGroup]
    varies: bool

    def move_to(self, time: float) -> bool: ...

    def longest_step(self, time: float, before: float, dt: float) -> float: ...


@dataclass
class State:
    """A conductivity with its loads' mean pressure, and what the history says of it."""

    u: Array
    pressure: Array
    step: int = 0
    time: float = 0.0
    dt: float = 0.0
    iterations: int = 0
    diffusion: float = math.nan
    pumping: float = math.nan
    metabolic: float = math.nan
    change: float = math.nan  # ‖u_t‖/‖u‖
    size: float = math.nan  # Σ|u|²
    pressure_level: float = 0.0  # the mean of `pressure`, where bundles leave it free
    clock: Clock = field(default_factory=Clock)
    activation: Array | None = None  # c² ∇p⊗∇p, if the scheme gives it planes of its own

    @property
    def energy(self) -> float:
        return self.diffusion + self.pumping + self.metabolic


class System:
    """−∇·((rI + C)∇p) + kp = S  and  u_t = D²Δu + drive(u, c² ∇p⊗∇p) − rate(u)·u.

    `residual` and `energy` say so in plain NumPy. The other methods do the same by fused kernels,
    in planes that are lent to one user at a time: the `workspace`, and the `spare` ones.
    With -growth, the coefficients are those in force at a state's time.
    """

    def __init__(
        self,
        settings: Settings,
        stencil: Stencil,
        loads: Forcing,
        cost: Cost | None,
        petsc_options: PetscOptions,
        warn: Callable[[str], None],
    ) -> None:
        self.settings, self.stencil, self.loads = settings, stencil, loads
        self.cost, self.warn = cost, warn
        self.grid = grid = stencil.grid
        self.model = model = model_of(settings)
        self.metabolism = metabolism_of(model, settings, cost, stencil.least_r)
        self.diffusion = Diffusion(grid, settings.boundary)
        self.equilibrium = None
        if settings.boundary == "equilibrium":
            self.equilibrium = EquilibriumWall(model, stencil, settings.alpha, settings.gamma)
        self.is_gradient_flow = (
            stencil.is_symmetric
            and self.metabolism.is_gradient
            and not (self.equilibrium or loads.varies)
        )
        # Σ|u|² of a conductivity so far below r that it does nothing.
        self.negligible_size = grid.inside_count * (0.01 * stencil.least_r) ** (2 / model.degree)

        tensor, components = len(entries(grid.dimension)), len(model.components)
        self.workspace = Workspace(grid.zeros(tensor + 2))
        self.spare = Workspace(grid.zeros(max(tensor, 3 * components)))  # resident once touched
        self.growth = Growth(settings.growth, settings.t_end)
        self.pressure = PressureSolver(stencil, model, settings, self.workspace, petsc_options)
        self.solutions = [self.pressure.solution_for(group) for group in loads.groups]
        self.lines = Lines(grid, self.diffusion.wall)
        self._has_warned_of_round_off = False

    def diffusivity(self, time: float) -> float:
        return self.settings.D / self.growth.at(time)

    def activation(self, time: float) -> float:
        return self.settings.c * self.growth.at(time)

    def residual(self, state: State) -> Array:
        """u_t, without ghosts, of the state that was completed last."""
        c, D, u = (
            self.activation(state.time),
            self.diffusivity(state.time),
            state.u[self.grid.owned],
        )
        G = c**2 * np.sum(
            [w * self.stencil.gradient_products(p) for w, _, p in self._each_load()], 0
        )
        activation, decay = self.model.drive(u, G), self.metabolism.rate(u) * u
        return D**2 * self.diffusion.laplacian(state.u) + activation - decay

    def energy(self, state: State) -> float:
        """∫ D²/2 |∇u|² + c²Sp + M(|C|), of the state that was completed last."""
        c, D, grid = self.activation(state.time), self.diffusivity(state.time), self.grid
        u, work = state.u[grid.owned], sum(w * (S * p)[grid.owned] for w, S, p in self._each_load())
        slope = -np.tensordot(self.model.weights, u * self.diffusion.laplacian(state.u), 1)
        density = D**2 / 2 * slope + c**2 * work + self.metabolism.cost(u)
        return total(grid.comm, density[grid.in_domain].sum())[0] * grid.cell_volume

    def _each_load(self) -> Iterator[tuple[float, Array, Array]]:
        """Its weight, its source and its pressure."""
        for each in self.solutions:
            for S, p in zip(by_load(each.loads.source), by_load(each.pressure), strict=True):
                yield each.loads.weight, S, p

    def new_state(self) -> State:
        return State(self.grid.zeros(len(self.model.components)), self.grid.zeros())

    def named_fields(self, state: State) -> dict[str, Array]:
        """The block's components and the loads' mean pressure, as fields files name them."""
        grid = self.grid
        fields = dict(zip(self.model.components, state.u[grid.owned], strict=True))
        return fields | {
            "pressure": state.pressure[grid.owned] - state.pressure_level * grid.in_domain
        }

    def complete(self, state: State, previous: Array, is_bounded: bool = False) -> None:
        """Given `state.u`, find its ghosts, pressure and energy.

        A caller who knows that u `is_bounded` saves the reduction that would check it.
        """
        grid = self.grid
        grid.exchange(state.u)
        with event("Energy"):
            sums = self.diffusion.measure(state.u, previous, self.model.weights)
        if not is_bounded:
            _require_bounded(total(grid.comm, sums[0])[0])
        self.move_to(state.time)
        with self.conductivity(state.u) as C:
            state.iterations = self.pressure.solve(C, self.solutions, state.u)
            self._add_up(state, C, sums)

    def take_pressures(self, state: State) -> None:
        """Complete a state anew, for `solutions` that were restored and not solved for."""
        with self.conductivity(state.u) as C:
            self._add_up(state, C, self.diffusion.measure(state.u, state.u, self.model.weights))

    def _add_up(self, state: State, C: Array, measures: Array) -> None:
        """The energy and the norms, in one reduction. `measures` are the diffusion's."""
        grid, volume = self.grid, self.grid.cell_volume
        with self.workspace.borrow(leaving=state) as planes:
            sums = total(grid.comm, [*measures, *self._evaluate(state, C, planes)])
        state.size, change, roughness, pumping, metabolic, level = sums.tolist()
        _require_bounded(state.size)
        # A step that is too short to change any digit does not show that the state is at rest.
        moved = math.sqrt(change / max(state.size, 1e-300)) + (_ROUND_OFF if state.size else 0.0)
        state.change = moved / state.dt if state.dt else math.nan
        state.diffusion = self.diffusivity(state.time) ** 2 / 2 * roughness * volume
        state.pumping, state.metabolic = pumping * volume, metabolic * volume
        floats = self.stencil.is_singular and any(each.loads.count > 1 for each in self.solutions)
        state.pressure_level = level / grid.inside_count * floats
        if not math.isfinite(state.energy):
            cause = "your cost function" if self.cost else "-gamma and -alpha"
            raise NumericalError(f"the energy is not finite. Check {cause}, or lower -dt.")

    def relaxation_rate(self, state: State) -> float:
        """The rate at which diffusion and decay act on the state as a whole."""
        volume = (state.size + self.negligible_size) * self.grid.cell_volume
        return (state.diffusion + abs(state.metabolic)) / volume

    def resolve_speed(self, state: State) -> None:
        """Let the next solves be exact enough to show a motion as slow as this state's.

        On the way to a steady state, no speed counts as less than what the last solve could hide.
        """
        tolerance, wanted = self.pressure.tolerance, self.settings.steady_tolerance
        rate = self.relaxation_rate(state)
        hidden = tolerance.rtol * rate
        if wanted and tolerance.rtol > tolerance.floor:
            state.change = max(state.change, hidden)
        elif state.change < wanted < hidden / 100 and not self._has_warned_of_round_off:
            self._has_warned_of_round_off = True
            self.warn(
                f"-steady_tolerance {wanted:g} is below the pressure's round-off on this grid. The "
                f"state is steady only to about {hidden:.0e}."
            )
        tolerance.speed = state.change / rate if rate else math.inf

    def move_to(self, time: float) -> None:
        """The pressure at a time has the sources and the leak of that time."""
        if self._move_loads_to(time):
            for solution in self.solutions:
                solution.follow_source()

    def _move_loads_to(self, time: float) -> bool:
        self.stencil.scale_leak(self.growth.at(time) ** 2)
        return self.loads.move_to(time)

    def solve_aside(self, state: State, now: State) -> None:
        """Find the pressure of a `state.u` that has its ghosts, and leave no trace in the run.

        The mean of the loads' pressures is the pressure of their mean source.
        """
        grid, groups = self.grid, [each for each in self.loads.groups if each.share]
        self._move_loads_to(state.time)
        mean = LoadGroup(grid.zeros(), 1, 1.0, 1.0)
        mean.source[...] = sum(each.share * by_load(each.source).sum(axis=0) for each in groups)
        solution = self.pressure.solution_for(mean)
        solution.pressure[...] = now.pressure if solution.drive_norm else 0.0
        grid.exchange(solution.pressure)
        with self.conductivity(state.u) as C:
            self.pressure.solve(C, [solution], state.u, aside=True)
        state.pressure[grid.owned], state.pressure_level = solution.pressure[grid.owned], 0.0
        self._move_loads_to(now.time)

    @contextmanager
    def conductivity(self, u: Array) -> Iterator[Array]:
        with self.spare.borrow() as spare:
            yield self.model.conductivity_in(u, self.grid.packed, spare)

    @contextmanager
    def terms(self, state: State, only_reads: bool = False) -> Iterator[tuple[Array, Array]]:
        """c² ∇p⊗∇p and the rate of a complete state. The borrower may overwrite them."""
        is_there = self.workspace.content is state  # the energy needed them
        with self.workspace.borrow(leaving=state if only_reads else None) as planes:
            if not is_there:
                with self.conductivity(state.u) as C:
                    self._evaluate(state, C, planes)
            yield planes[:-2], planes[-1]

    def _evaluate(self, state: State, C: Array, planes: Array) -> tuple[float, float, float]:
        """Fills in the `terms` and the state's pressure. Returns the block's Σ c²Sp, ΣM and Σp."""
        G = planes[:-2] if state.activation is None else state.activation
        c, sums = self.activation(state.time), np.zeros(2)
        with event("Reaction"), np.errstate(all="ignore"):
            for k, each in enumerate(self.solutions):
                sums += self.stencil.activate(
                    C, each.loads, each.pressure, c, k > 0, G, state.pressure
                )
            return sums[0], self.metabolism.evaluate(state.u, self.grid.packed, planes[-1]), sums[1]

    def close(self) -> None:
        self.pressure.close()
        self.lines.close()


def _require_bounded(size: float) -> None:
    if not size < 1e120:
        raise NumericalError(
            "the conductivity has blown up, or is not finite. Lower -dt, or use -scheme adaptive."
        )
