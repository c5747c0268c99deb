"""The grids that a run goes through, and the computation on the current one.

The problem is read once, on the grid of -N. With -refine the run starts on a coarser grid, which
gets the problem's cell means, and climbs a ladder of grids as the tissue grows.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.inputs.fields import Sampler
from petscnet.inputs.problem import Problem, load_problem
from petscnet.inputs.supplies import VaryingSupplies
from petscnet.mesh.grid import Grid
from petscnet.mesh.processes import process_grids
from petscnet.mesh.regrouping import Boxes, boxes_of
from petscnet.mesh.transfer import inside_only, transfer
from petscnet.models import model_of
from petscnet.models.metabolism import Cost
from petscnet.pressure.multigrid import geometric  # noqa: F401  (PETSc would import it too late)
from petscnet.pressure.on_stencil import suits_stencil
from petscnet.runtime.bundles import group_sizes
from petscnet.runtime.errors import InputError
from petscnet.runtime.jit import load_kernels
from petscnet.runtime.memory import Array, return_freed_memory
from petscnet.runtime.parallel import in_turn, total
from petscnet.schemes import scheme_named
from petscnet.schemes.system import State, System
from petscnet.settings.growth import Growth
from petscnet.settings.options import load_counts
from petscnet.simulation.computation import Computation
from petscnet.simulation.launch import Launch
from petscnet.simulation.provenance import Provenance
from petscnet.simulation.resources import check_memory
from petscnet.space.stencil import Stencil
from petscnet.store.checkpoint import Checkpoint

_RUNG = 1.25  # the ratio of one grid's cells to the last one's, along a side
_FEWEST_CELLS, _FEWEST_ON_A_RANK = 16, 4  # along a side


class Grids:
    """Its methods are collective. The first state has its conductivity, and is to be completed."""

    computation: Computation

    def __init__(
        self,
        launch: Launch,
        comm: MPI.Comm,
        cost: Cost | None,
        cleanup: ExitStack,
        warn: Callable[[str], None],
    ) -> None:
        self._launch, self._cost, self._warn, self.frame = launch, cost, warn, launch.frame
        settings, checkpoint = launch.settings, launch.checkpoint
        self._scheme_type, model = scheme_named(settings.scheme), model_of(settings)
        self._in_bundles = suits_stencil(settings.stencil, launch.petsc.values)
        has_bundles = max(group_sizes(max(load_counts(settings)), self._in_bundles)) > 1
        in_turn(comm, lambda: load_kernels(model.dimension, len(model.components), has_bundles))
        splits = process_grids(settings.N, comm.size, launch.petsc.values)
        self._growth = Growth(settings.growth, settings.t_end)
        self._largest = self._growth.largest()
        with launch.petsc.in_force():
            self.final = Grid(comm, settings.N, settings.size, *splits)
        cleanup.callback(self.final.close)
        self._of_this_grid = ExitStack()
        cleanup.callback(self._of_this_grid.close)

        step, time = (checkpoint.step, checkpoint.time) if checkpoint else (0, 0.0)
        sampler = Sampler(self.final, settings, warn, time, launch.frame)
        self._provenance = cleanup.enter_context(closing(Provenance(launch, self.final, sampler)))
        problem = load_problem(sampler, self._provenance.kept_fields(), is_resumed=bool(checkpoint))
        if self.final.is_masked:  # its cuts have moved
            check_memory(settings, launch.petsc.values, comm, math.prod(self.final.block_shape))
        self._provenance.take_copies()
        self._problem: Problem | None = replace(problem, start=None)

        cells = checkpoint.shape[::-1] if checkpoint and settings.refine else (0,) * model.dimension
        first_step = settings.dt or min(self.final.spacing)
        grid = self._grid_with(self._cells_from(time, 0.0 if checkpoint else first_step, cells))
        if problem.start is None:
            assert checkpoint
            start = self._read_start(checkpoint, grid)
        else:
            start = self._means(problem.start, grid)
        del problem
        self._build(grid, State(grid.with_ghosts(start), grid.zeros(), step, time))

    def follow_growth(self, is_at_end: bool) -> None:
        """Move to a finer grid if the next step needs one. A run ends on the final grid."""
        old = self.computation
        if old.grid is self.final:
            return
        state, (numbers, _) = old.scheme.state, old.scheme.memory()
        ahead = self._cells_from(state.time, numbers["dt"], old.grid.cells)
        if (cells := self.final.cells if is_at_end else ahead) == old.grid.cells:
            return
        old.make_room()
        leaving, counts = self._of_this_grid.pop_all(), old.counts()
        with leaving:
            grid = self._grid_with(cells)
            parts = (old.grid.in_domain, *state.u[old.grid.owned])
            u = grid.with_ghosts(
                _interpolated(parts, boxes_of(old.grid.blocks), old.grid.shape, grid)
            )
        state = replace(state, u=u, pressure=grid.zeros(), activation=None)
        del old, parts
        self._build(grid, state)
        new = self.computation
        new.count_on_from(counts)
        new.scheme.recall(numbers, None, changed=True)
        iterations = state.iterations
        new.system.complete(state, state.u)
        state.iterations, state.change = iterations, math.nan

    def _cells_from(self, time: float, dt: float, least: tuple[int, ...]) -> tuple[int, ...]:
        """The coarsest rung that has N·L/max L cells over a step, and no fewer than `least`."""
        settings, final = self._launch.settings, self.final
        if not settings.refine:
            return final.cells
        size = max(self._growth.at(t) for t in (time, min(time + dt, settings.t_end)))
        rungs = max(math.floor(math.log(self._largest / size, _RUNG)), 0)
        fewest = np.maximum(_FEWEST_ON_A_RANK * np.array(final.processes), _FEWEST_CELLS)
        cells = np.maximum(np.ceil(np.divide(final.cells, _RUNG**rungs)), np.maximum(fewest, least))
        return tuple(np.minimum(cells, final.cells).astype(int).tolist())

    def _grid_with(self, cells: tuple[int, ...]) -> Grid:
        """A coarse cell is inside if any part of it is, so that a stalk stays attached."""
        final = self.final
        if cells == final.cells:
            return final
        grid = Grid(final.comm, cells, final.size, final.processes)
        self._of_this_grid.callback(grid.close)
        if final.is_masked:
            grid.restrict_to(self._from_final(final.in_domain, grid) > 1e-9)
            grid.balance()
        return grid

    def _from_final(self, field: NDArray, grid: Grid) -> Array:
        final = self.final
        return (
            field if grid is final else transfer(field, boxes_of(final.blocks), final.shape, grid)
        )

    def _means(self, fields: Array, grid: Grid) -> Array:
        """Over the part of each cell that lies in the domain."""
        if grid is self.final:
            return fields
        covered = self._from_final(self.final.in_domain, grid) * grid.in_domain
        return np.array([inside_only(self._from_final(each, grid), covered) for each in fields])

    def _problem_on(self, grid: Grid, time: float) -> Problem:
        """Flows keep their totals, and the tissue's properties their values."""
        fine = self._problem
        assert fine
        if grid is self.final:
            problem, self._problem = fine, None
        else:
            given = {
                name: self._from_final(each, grid) * grid.in_domain
                for name, each in fine.given.items()
            }
            supplies = np.array([self._from_final(each, grid) for each in fine.supplies])
            (r,), leak = (
                self._means(fine.r[np.newaxis], grid),
                None if fine.leak is None else given["leak"],
            )
            problem = Problem(r, supplies * grid.in_domain, leak, None, fine.points, given)
        if self._launch.settings.refine:
            VaryingSupplies(grid, self._provenance.readable).write(time, problem.supplies)
        return problem

    def _read_start(self, checkpoint: Checkpoint, grid: Grid) -> Array:
        """From a checkpoint that is not on the final grid."""
        names = model_of(self._launch.settings).components
        held, mask = checkpoint.band_boxes(grid.comm), checkpoint.mask_band(grid.comm)
        before = transfer(mask, held, checkpoint.shape, grid)
        (changed,) = total(grid.comm, np.count_nonzero(abs(before - grid.in_domain) > 1 - 1e-9))
        if changed > (0 if checkpoint.shape == grid.shape else 0.02 * grid.inside_count):
            raise InputError(
                "-resume cannot change -domain. Start a new run from this one, with -initial."
            )
        bands = (checkpoint.band(name, grid.comm) for name in names)
        return _interpolated(itertools.chain([mask], bands), held, checkpoint.shape, grid)

    def _build(self, grid: Grid, state: State) -> None:
        launch, settings = self._launch, self._provenance.readable
        problem = self._problem_on(grid, state.time)
        loads = problem.loads(Sampler(grid, settings, time=state.time), self._in_bundles)
        stencil = Stencil(grid, settings.stencil, problem.r, problem.leak)
        inputs = (self._provenance, loads, problem.points, problem.given)
        del problem
        system = System(settings, stencil, loads, self._cost, launch.petsc.in_force, self._warn)
        self._of_this_grid.callback(system.close)
        return_freed_memory()
        self.computation = Computation(grid, system, self._scheme_type(system, state), *inputs)


def _interpolated(
    parts: Iterable[NDArray], held: Boxes, shape: tuple[int, ...], grid: Grid
) -> Array:
    """The first of the `parts` is the old grid's mask, and the others are a state's components."""
    covered, *fields = (transfer(part, held, shape, grid) for part in parts)
    return np.array([inside_only(each, covered * grid.in_domain) for each in fields])
