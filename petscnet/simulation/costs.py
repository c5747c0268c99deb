"""A user's metabolic cost: its checks, and a table by which a resume knows it again."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from petscnet.models.metabolism import Cost
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.settings.options import Settings
from petscnet.store.checkpoint import Checkpoint

Function = Callable[[Array], Array]

_MODULI = np.logspace(-12, 12, 97)


def own_cost(value: Function | None, derivative: Function | None) -> Cost | None:
    if derivative and not value:
        raise InputError("cost_derivative= needs cost= beside it.")
    if not (value and derivative):
        return Cost(value) if value else None
    # The model still needs the moduli afterwards, and the function may work in place.
    return Cost(value, lambda s: derivative(s.copy()))


def check_cost(cost: Cost | None, settings: Settings, checkpoint: Checkpoint | None) -> None:
    if checkpoint and checkpoint.progress.own_cost and not cost:
        raise InputError(
            "-resume: this run has its own metabolic cost, which no file can hold. Resume it from "
            "Python, with the same cost=."
        )
    if not cost:
        return
    if settings.boundary == "equilibrium":
        raise InputError("-boundary equilibrium holds for the power law only. Leave out cost=.")
    probe = np.array([0.5, 1.0])
    try:
        if not np.shape(cost.value(probe)) == np.shape(cost.slope(probe) + probe) == probe.shape:
            raise ValueError("its result has another shape")
    except Exception as error:
        raise InputError(
            f"cost= must map an array of moduli to an array of costs: {error}."
        ) from error


def check_agreement(cost: Cost, comm: MPI.Comm, warn: Callable[[str], None]) -> None:
    """Each rank applies it to its own cells, so it must be a function of each modulus alone."""
    s = np.linspace(0.5, 1.0, 7)
    for name, function in (("cost=", cost.value), ("cost_derivative=", cost.derivative)):
        if not function:
            continue
        try:
            whole = np.broadcast_to(function(s.copy()), s.shape)
            pieces = [
                np.broadcast_to(function(each.copy()), each.shape) for each in np.split(s, [2])
            ]
            is_local = _alike(np.concatenate(pieces), whole, 1e-6)
        except Exception:
            whole, is_local = s, False
        is_shared = _alike(whole, comm.bcast(whole), 1e-6)
        if comm.allreduce(is_local and is_shared, MPI.LAND):
            continue
        remedy = "It must depend on each modulus alone: no sum, extreme or random number."
        if comm.size > 1:
            raise InputError(f"{name} gives other values on another rank or block. {remedy}")
        warn(f"{name} would give other values on another number of ranks. {remedy}")


def tabulate(cost: Cost | None) -> dict[str, list[float | None]]:
    """By keyword, the values of each function that was given. None stands for no finite value."""
    functions = {"cost": cost.value, "cost_derivative": cost.derivative} if cost else {}
    return {
        name: [_value_at(function, s) for s in _MODULI]
        for name, function in functions.items()
        if function
    }


def changed_costs(table: dict[str, Any], checkpoint: Checkpoint) -> list[tuple[str, Any, Any]]:
    """Each keyword that differs from the checkpoint's, with what it was and what it is."""
    before = checkpoint.progress.cost_table
    if before is None:  # version 0.1.0 noted only that there was one
        before = table if checkpoint.progress.own_cost else {}
    changes: list[tuple[str, Any, Any]] = []
    for name in sorted({*before, *table}):
        if name not in before:
            changes.append((name, None, "a function"))
        elif name not in table:
            changes.append((name, "a function", None))
        elif not _alike(np.array(before[name], float), np.array(table[name], float), 1e-12):
            changes.append((name, "a function", "another function"))
    return changes


def _alike(one: Array, other: Array, tolerance: float) -> bool:
    return np.allclose(one, other, tolerance, atol=0, equal_nan=True)


def _value_at(function: Function, s: float) -> float | None:
    try:
        with np.errstate(all="ignore"):
            value = float(np.ravel(function(np.full(2, s)))[0])
    except Exception:  # such as an interpolant, beyond its data
        return None
    return value if np.isfinite(value) else None
