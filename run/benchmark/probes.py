"""The measurements. Each runs in an MPI job of its own, so that none inherits another's memory."""

import json
import math
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from petscnet.runtime.requirements import start_one_thread

start_one_thread()

import numpy as np  # noqa: E402
import psutil  # noqa: E402
from mpi4py import MPI  # noqa: E402

import petscnet  # noqa: E402
from petscnet.runtime.petsc import PETSc  # noqa: E402
from run.benchmark import instruments  # noqa: E402

WORLD = MPI.COMM_WORLD
Options = dict[str, Any]


def bandwidth() -> Options:
    """x += y on arrays far beyond the caches: two reads and a write, on all ranks at once."""
    x, y = np.ones((2, 1 << 25))
    times = []
    for _ in range(10):
        WORLD.Barrier()
        started = time.perf_counter()
        np.add(x, y, out=x)
        times.append(WORLD.allreduce(time.perf_counter() - started, MPI.MAX))
    return {"bytes_per_second": 3 * x.nbytes * WORLD.size / min(times)}


def baseline(N: int, steps: int) -> Options:
    """The fastest of a few steps of the tests' serial SciPy implementation."""
    from tests.oracle import Oracle

    oracle, times = Oracle(N=(N, N)), []
    oracle.step()  # its C12 is 0, which makes the first matrix sparser than all later ones
    for _ in range(steps):
        started = time.perf_counter()
        oracle.step()
        times.append(time.perf_counter() - started)
    return {"seconds_per_step": min(times)}


def whole_run(**options: Any) -> Options:
    return petscnet.simulate(quiet=True, **options)


def distance(path: str, reference: str) -> Options:
    return {"distance": petscnet.distance(path, reference)}


def window(warm_up: int, steps: int, **options: Any) -> Options:
    """Time, iterations and peak memory of some steps, after the guess has filled up."""
    marks = {}

    def mark(run: petscnet.Simulation) -> None:
        marks[run.step] = time.perf_counter(), run._computation.system.pressure.iterations

    with petscnet.Simulation(quiet=True, max_steps=warm_up + steps, **options) as run:
        builds, grid = run.run(mark)["preconditioner_builds"], run._computation.grid
    seconds, iterations = np.subtract(marks[warm_up + steps], marks[warm_up]) / steps
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if psutil.MACOS else 1024)
    costs = {"seconds_per_step": seconds, "iterations": iterations, "builds": builds}
    cells = math.prod(grid.cells)
    costs |= {"seconds_per_cell": seconds / cells, "filled": grid.inside_count / cells}
    return costs | {"peaks": WORLD.allgather(peak)}


def growth(steps: int, **options: Any) -> Options:
    """Resident memory after a tenth of the steps, and after all."""
    resident = []

    def mark(run: petscnet.Simulation) -> None:
        if run.step in (steps // 10, steps):
            resident.append(WORLD.allreduce(psutil.Process().memory_info().rss))

    with petscnet.Simulation(quiet=True, max_steps=steps, **options) as run:
        run.run(mark)
    return {"early": resident[0], "late": resident[1]}


def profile(steps: int, **options: Any) -> Options:
    """Seconds a step for each phase and kernel, and the bytes that each kernel must move."""
    PETSc.Log.begin()
    with petscnet.Simulation(quiet=True, max_steps=steps, **options) as run:
        kernels = instruments.time_kernels()
        before, started = instruments.logged("time"), time.perf_counter()
        products = instruments.logged("flops")["MatMult"]
        run.run()
        seconds = time.perf_counter() - started
    spent = instruments.logged("time")
    spent.subtract(before)
    # A product does two operations for each entry, which is a value and a column index.
    entries = (instruments.logged("flops")["MatMult"] - products) / 2
    kernels["PETSc MatMult"] = [spent["MatMult"], entries * (8 + np.dtype(PETSc.IntType).itemsize)]
    phases = {
        "the conductivity's step": spent["ADI"],
        "pressure guess": spent["PressureGuess"],
        "assembly": spent["Assembly"],
        "KSP and its set-up": spent["Pressure"] - spent["PressureGuess"] - spent["Assembly"],
        "reaction and energy": spent["Reaction"] + spent["Energy"],
    }
    phases["other"] = seconds - sum(phases.values())
    return {
        "seconds_per_step": seconds / steps,
        "phases": {name: each / steps for name, each in phases.items()},
        "kernels": {
            name: {"seconds": took / steps, "bytes": moved * WORLD.size / steps}
            for name, (took, moved) in kernels.items()
        },
    }


def stock(pc: str, **options: Any) -> Options:
    """A cold solve of our matrix by GMRES with PETSc's default options, set-up included."""
    with petscnet.Simulation(quiet=True, **options) as run:
        ksp, mat = PETSc.KSP().create(WORLD), run.matrix
        solution, source = mat.createVecs()
        source.array[:] = run._computation.loads.sources[0].ravel()
        ksp.setOperators(mat)
        try:
            ksp.getPC().setType(pc)
        except PETSc.Error:
            return {}
        started = time.perf_counter()
        ksp.solve(source, solution)
        seconds = time.perf_counter() - started
        return {"seconds": seconds, "iterations": ksp.its, "converged": ksp.reason > 0}


def traffic(warm_up: int, steps: int, **options: Any) -> Options:
    """Messages, bytes and reductions a step, on the busiest rank, as -log_view counts them."""
    PETSc.Log.begin()
    marks, waits = {}, instruments.count_waits()

    def mark(run: petscnet.Simulation) -> None:
        marks[run.step] = instruments.traffic() | waits | {"seconds": time.perf_counter()}
        marks[run.step]["iterations"] = run._computation.system.pressure.iterations

    with petscnet.Simulation(quiet=True, max_steps=warm_up + steps, **options) as run:
        run.run(mark)
    first, last = marks[warm_up], marks[warm_up + steps]
    counts = {
        name: WORLD.allreduce(last[name] - first[name], MPI.MAX) / steps for name in sorted(last)
    }
    return counts | {"cold_iterations": marks[0]["iterations"]}


def across_hosts(**options: Any) -> Options:
    """The `traffic`, and the seconds of a short message and of a reduction."""
    word, partner = np.zeros(1), WORLD.rank ^ 1

    def seconds(task: Callable[[], object]) -> float:
        task()
        WORLD.Barrier()
        started = time.perf_counter()
        for _ in range(100):
            task()
        return (time.perf_counter() - started) / 100

    return traffic(**options) | {
        "latency": seconds(lambda: WORLD.Sendrecv_replace(word, partner, source=partner)),
        "reduction": seconds(lambda: WORLD.Allreduce(MPI.IN_PLACE, word)),
    }


if __name__ == "__main__":
    name, arguments, answer = sys.argv[1:]
    result = globals()[name](**json.loads(arguments))
    if WORLD.rank == 0:
        Path(answer).write_text(json.dumps(result))
