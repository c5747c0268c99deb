"""What the pressure's solver carries from step to step, into a checkpoint and back.

Its guess and its preconditioner decide the last digits of the next pressure, and forming veins
amplify those. With them a resumed run has the bits of an unbroken one.
"""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from petscnet.runtime.bundles import by_load
from petscnet.schemes.system import State, System
from petscnet.store.checkpoint import OF_A_LOAD, Checkpoint


def capture(system: System) -> tuple[dict[str, Any], dict[str, NDArray]]:
    """Its numbers, and its blocks by their names."""
    numbers = system.pressure.memory() | {"loads": [each.memory() for each in system.solutions]}
    return numbers, {name: plane[system.grid.owned] for name, plane in _planes(system)}


def restore(system: System, state: State, checkpoint: Checkpoint) -> None:
    """In place of what the solve for the resumed `state` has left."""
    grid, numbers = system.grid, checkpoint.solver
    for name, plane in _planes(system):
        plane[grid.owned] = checkpoint.read([name], grid)[0]
    grid.exchange(system.pressure.built_for.planes)
    for solution, own in zip(system.solutions, numbers["loads"], strict=True):
        grid.exchange(solution.pressure)
        grid.exchange(solution.increments)
        solution.recall(own)
    with system.conductivity(state.u) as C:
        system.pressure.recall(C, numbers)
    system.take_pressures(state)


def _planes(system: System) -> Iterator[tuple[str, NDArray]]:
    """A single load's pressure is the one that every fields file has."""
    for k, plane in enumerate(system.pressure.built_for.planes):
        yield f"preconditioned_{k}", plane
    loads = [
        (by_load(each.pressure)[k], by_load(each.increments)[k])
        for each in system.solutions
        for k in range(each.loads.count)
    ]
    for number, (pressure, increments) in enumerate(loads):
        prefix = f"{OF_A_LOAD}{number}_" * (len(loads) > 1)
        yield f"{prefix}pressure", pressure
        yield from ((f"{prefix}increment_{k}", each) for k, each in enumerate(increments))
