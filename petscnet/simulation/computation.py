"""The numerical objects of a run, put together from its inputs."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass

from mpi4py import MPI

from petscnet.inputs.fields import Sampler
from petscnet.inputs.inlets import Point
from petscnet.inputs.loads import Loads
from petscnet.inputs.problem import load_problem
from petscnet.mesh.grid import Grid
from petscnet.mesh.processes import choose_processes
from petscnet.models import model_of
from petscnet.models.metabolism import Cost
from petscnet.pressure.multigrid import geometric  # noqa: F401  (PETSc would import it too late)
from petscnet.runtime.jit import load_kernels
from petscnet.runtime.memory import Array, return_freed_memory
from petscnet.runtime.parallel import in_turn
from petscnet.schemes import scheme_named
from petscnet.schemes.base import Scheme
from petscnet.schemes.system import State, System
from petscnet.simulation.launch import Launch
from petscnet.simulation.provenance import Provenance
from petscnet.space.stencil import Stencil


@dataclass(frozen=True)
class Computation:
    grid: Grid
    system: System
    scheme: Scheme
    provenance: Provenance
    loads: Loads
    points: list[Point]  # of -inlet, where this launch has placed them
    given: dict[str, Array]  # the planes of -inlet, -sink and -leak


def build_computation(
    launch: Launch,
    comm: MPI.Comm,
    cost: Cost | None,
    cleanup: ExitStack,
    warn: Callable[[str], None],
) -> Computation:
    """The scheme's state has its conductivity, and is yet to be completed."""
    settings, scheme_type = launch.settings, scheme_named(launch.settings.scheme)
    model = model_of(settings)  # which also imports the model's kernels
    in_turn(comm, lambda: load_kernels(model.dimension, len(model.components)))
    processes = choose_processes(settings.N, comm.size, launch.petsc.values)
    with launch.petsc.in_force():
        grid = cleanup.enter_context(closing(Grid(comm, settings.N, settings.size, processes)))

    step, time = (launch.checkpoint.step, launch.checkpoint.time) if launch.checkpoint else (0, 0.0)
    sampler = Sampler(grid, settings, warn, time)
    provenance = cleanup.enter_context(closing(Provenance(launch, grid, sampler)))
    problem = load_problem(sampler, provenance.kept_fields())
    provenance.take_copies()
    loads, points, given = problem.loads, problem.points, problem.given
    stencil = Stencil(grid, settings.stencil, problem.r, problem.leak)
    state = State(grid.with_ghosts(problem.start), grid.zeros(len(loads.sources)), step, time)
    del problem

    system = System(settings, stencil, loads, cost, launch.petsc.in_force, warn)
    cleanup.callback(system.close)
    return_freed_memory()
    return Computation(grid, system, scheme_type(system, state), provenance, loads, points, given)
