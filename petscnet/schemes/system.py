"""The semi-discrete system that both time schemes advance."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from petscnet.errors import NumericalError
from petscnet.grid import OWNED, Array, Grid
from petscnet.kernels import diffusion, reaction, stencil
from petscnet.lines import LineJoiner
from petscnet.models import Model
from petscnet.parallel import total
from petscnet.petsc import event
from petscnet.pressure.solver import PressureSolver
from petscnet.schemes.equilibrium import EquilibriumWall
from petscnet.settings.options import Settings


@dataclass
class State:
    """A conductivity with its pressures, and what the history says of it."""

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

    @property
    def energy(self) -> float:
        return self.diffusion + self.pumping + self.metabolic

    def mean_pressure(self) -> Array:
        pressures = self.pressures[OWNED]
        return pressures[0] if len(pressures) == 1 else pressures.mean(axis=0)


class Workspace:
    """The planes that one pressure solve leaves for the next step, and that the step uses up.

    Nothing in them is needed during a solve, so the pressure solver borrows them all.
    """

    def __init__(self, grid: Grid) -> None:
        self.planes = grid.zeros(4)
        self.activation, self.rate = self.planes[:3], self.planes[3]  # c² ∇p⊗∇p, and the model's


class System:
    """The model on the grid, with its pressure solver, line solvers and work arrays."""

    def __init__(
        self,
        settings: Settings,
        grid: Grid,
        model: Model,
        pressure: PressureSolver,
        sources: Array,
        workspace: Workspace,
        warn: Callable[[str], None],
    ) -> None:
        self.settings, self.grid, self.model, self.pressure = settings, grid, model, pressure
        self.r, self._sources, self.warn = pressure.operator.r, sources, warn
        model.least_modulus = 2e-6 * pressure.operator.least_r
        self._symmetric = settings.stencil == "symmetric"
        self.components = len(model.weights)
        self.wall = 2.0 if settings.boundary == "dirichlet" else 0.0
        self.along_x = LineJoiner(grid, True, self.components)
        self.along_y = LineJoiner(grid, False, self.components)
        self.equilibrium = None
        if settings.boundary == "equilibrium":
            self.equilibrium = EquilibriumWall(model, self.r)
        self.activation = workspace.activation

    def new_state(self) -> State:
        return State(self.grid.zeros(self.components), self.grid.zeros(len(self._sources)))

    def complete(self, state: State, previous: Array) -> None:
        """Given `state.u`, find its pressures, energy, activation and metabolic rate."""
        self._solve_pressure(state, previous)
        self._evaluate(state)

    def _solve_pressure(self, state: State, previous: Array) -> None:
        grid = self.grid
        grid.exchange(state.u)
        with event("Energy"):
            geometry = (grid.inside, self.wall, grid.hx, grid.hy)
            sums = diffusion.measure(state.u, previous, self.model.weights, *geometry)
            size, change, roughness = total(grid.comm, sums)
        if not size < 1e120:
            raise NumericalError(
                "the conductivity has blown up, or is not finite. Lower -dt, or use "
                "-scheme adaptive."
            )
        state.diffusion = float(self.settings.D**2 / 2 * roughness * grid.cell_area)
        state.change = math.sqrt(change / max(size, 1e-300)) / state.dt if state.dt else math.nan
        state.iterations = self.pressure.solve(self.model.conductivity(state.u), state.pressures)

    def _evaluate(self, state: State) -> None:
        grid, c = self.grid, self.settings.c
        with event("Reaction"), np.errstate(all="ignore"):
            metabolic = self.model.metabolize(state.u, scratch=self.activation[0])
            spacing = (grid.hx, grid.hy)
            stencil.activate(
                state.pressures, grid.inside, *spacing, c, self._symmetric, self.activation
            )
        with event("Energy"):
            pumping = c**2 * reaction.dot(self._sources, state.pressures) / len(self._sources)
            if self._symmetric:
                # 2∫Sp − ∫∇p·(rI + C)∇p is the same, but its error is the square of the solver's.
                C = self.model.conductivity(state.u)
                pumping = 2 * pumping - reaction.dissipation(C, self.r, self.activation)
            sums = total(grid.comm, [pumping, metabolic]) * grid.cell_area
        state.pumping, state.metabolic = map(float, sums)
        if not math.isfinite(state.energy):
            cause = "your cost function" if self.model.cost else "-gamma and -alpha"
            raise NumericalError(f"the energy is not finite. Check {cause}, or lower -dt.")

    def close(self) -> None:
        self.along_x.close()
        self.along_y.close()
