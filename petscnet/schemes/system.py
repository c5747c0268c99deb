"""The semi-discrete system that the time schemes advance."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from petscnet.mesh.lines import Lines
from petscnet.models import model_of
from petscnet.models.metabolism import Cost, metabolism_of
from petscnet.models.symmetric import entries
from petscnet.pressure.solver import PetscOptions, PressureSolver
from petscnet.runtime.errors import NumericalError
from petscnet.runtime.memory import Array, Workspace
from petscnet.runtime.parallel import total
from petscnet.runtime.petsc import event
from petscnet.schemes.equilibrium import EquilibriumWall
from petscnet.settings.options import Settings
from petscnet.space.diffusion import Diffusion
from petscnet.space.stencil import Stencil


class Forcing(Protocol):
    """The sources S_k, as `inputs.loads` has them."""

    planes: Array
    varies: bool

    def move_to(self, time: float) -> bool: ...

    def smooth_step(self, time: float, before: float, dt: float) -> float: ...


@dataclass
class State:
    """A conductivity with a pressure for each load, and what the history says of it."""

    u: Array
    pressures: Array
    step: int = 0
    time: float = 0.0
    dt: float = 0.0
    iterations: int = 0
    diffusion: float = math.nan
    pumping: float = math.nan
    metabolic: float = math.nan
    change: float = math.nan  # ‖u_t‖/‖u‖
    activation: Array | None = None  # c² ∇p⊗∇p, if the scheme gives it planes of its own

    @property
    def energy(self) -> float:
        return self.diffusion + self.pumping + self.metabolic


class System:
    """−∇·((rI + C)∇p) + kp = S  and  u_t = D²Δu + drive(u, c² ∇p⊗∇p) − rate(u)·u.

    `residual` and `energy` say so in plain NumPy. The other methods do the same by fused kernels,
    in planes that are lent to one user at a time: the `workspace`, and the `spare` ones.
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
        self.pressure = PressureSolver(
            stencil, loads.planes, self.workspace, settings.rebuild_interval, petsc_options
        )
        self.lines = Lines(grid, self.diffusion.wall)

    def residual(self, state: State) -> Array:
        """u_t, without ghosts, of a state that has its pressures."""
        c, D, u = self.settings.c, self.settings.D, state.u[self.grid.owned]
        G = c**2 * np.mean([self.stencil.gradient_products(p) for p in state.pressures], axis=0)
        activation, decay = self.model.drive(u, G), self.metabolism.rate(u) * u
        return D**2 * self.diffusion.laplacian(state.u) + activation - decay

    def energy(self, state: State) -> float:
        """∫ D²/2 |∇u|² + c²Sp + M(|C|), of a state that has its pressures."""
        c, D, grid = self.settings.c, self.settings.D, self.grid
        u, work = state.u[grid.owned], (self.loads.planes * state.pressures)[grid.owned].mean(0)
        slope = -np.tensordot(self.model.weights, u * self.diffusion.laplacian(state.u), 1)
        density = D**2 / 2 * slope + c**2 * work + self.metabolism.cost(u)
        return total(grid.comm, density[grid.inside[grid.owned] > 0].sum())[0] * grid.cell_volume

    def new_state(self) -> State:
        return State(
            self.grid.zeros(len(self.model.components)), self.grid.zeros(len(self.loads.planes))
        )

    def named_fields(self, state: State) -> dict[str, Array]:
        """The block's components and the loads' mean pressure, as fields files name them."""
        u, p = state.u[self.grid.owned], state.pressures[self.grid.owned]
        fields = dict(zip(self.model.components, u, strict=True))
        return fields | {"pressure": p[0] if len(p) == 1 else p.mean(axis=0)}

    def complete(self, state: State, previous: Array) -> None:
        """Given `state.u`, find its ghosts, pressures and energy."""
        grid = self.grid
        grid.exchange(state.u)
        with event("Energy"):
            size, change, roughness = self.diffusion.measure(state.u, previous, self.model.weights)
        if not size < 1e120:
            raise NumericalError(
                "the conductivity has blown up, or is not finite. Lower -dt, or use "
                "-scheme adaptive."
            )
        state.diffusion = float(self.settings.D**2 / 2 * roughness * grid.cell_volume)
        state.change = math.sqrt(change / max(size, 1e-300)) / state.dt if state.dt else math.nan
        self.move_to(state.time)
        with self.conductivity(state.u) as C:
            state.iterations = self.pressure.solve(C, state.pressures)
            with self.workspace.borrow(leaving=state) as planes:
                sums = self._evaluate(state, C, planes)
        state.pumping, state.metabolic = map(float, total(grid.comm, sums) * grid.cell_volume)
        if not math.isfinite(state.energy):
            cause = "your cost function" if self.cost else "-gamma and -alpha"
            raise NumericalError(f"the energy is not finite. Check {cause}, or lower -dt.")

    def move_to(self, time: float) -> None:
        """The pressure at a time has the sources of that time."""
        if self.loads.move_to(time):
            self.pressure.follow_sources()

    def solve_aside(self, state: State) -> None:
        """Find the pressures of a `state.u` that has its ghosts, and leave no trace in the run."""
        self.move_to(state.time)
        with self.conductivity(state.u) as C:
            self.pressure.solve(C, state.pressures, aside=True)

    @contextmanager
    def conductivity(self, u: Array) -> Iterator[Array]:
        with self.spare.borrow() as spare:
            yield self.model.conductivity_in(u, self.grid.packed, spare)

    @contextmanager
    def terms(self, state: State) -> Iterator[tuple[Array, Array]]:
        """c² ∇p⊗∇p and the rate of a complete state. The borrower may overwrite them."""
        is_there = self.workspace.content is state  # the energy needed them
        with self.workspace.borrow() as planes:
            if not is_there:
                with self.conductivity(state.u) as C:
                    self._evaluate(state, C, planes)
            yield planes[:-2], planes[-1]

    def _evaluate(self, state: State, C: Array, planes: Array) -> tuple[float, float]:
        """Fills in the `terms`. Returns the block's Σ c²Sp and ΣM."""
        G, c = planes[:-2] if state.activation is None else state.activation, self.settings.c
        with event("Reaction"), np.errstate(all="ignore"):
            pumping = self.stencil.activate(C, self.loads.planes, state.pressures, c, G)
            return pumping, self.metabolism.evaluate(state.u, self.grid.packed, planes[-1])

    def close(self) -> None:
        self.pressure.close()
        self.lines.close()
