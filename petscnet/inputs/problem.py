"""The fields that define a run, from its options or from its checkpoint."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from petscnet.inputs.agreement import check_function, check_same_data
from petscnet.inputs.fields import Sampler, at_time, require
from petscnet.inputs.inlets import Point, place_inlets, supply_of
from petscnet.inputs.loads import Loads, patch_length
from petscnet.inputs.noise import add_noise
from petscnet.inputs.random_fields import check_lattice
from petscnet.inputs.sources import check_source
from petscnet.inputs.start import load_start
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.mpi import MPI
from petscnet.settings.expressions import parse_expression
from petscnet.settings.options import load_counts, parts_of
from petscnet.settings.values import Field, varies


@dataclass
class Problem:
    """One rank's blocks, without ghosts, and 0 outside the domain."""

    r: Array
    supplies: Array
    leak: Array | None  # None also where it is 0 throughout
    start: Array | None  # None where a checkpoint on another grid has it
    points: list[Point]  # of -inlet, with the stalk found; in the user's frame
    given: dict[str, Array]  # those of -inlet, -sink and -leak that the run has

    def loads(self, sampler: Sampler, in_bundles: bool = False) -> Loads:
        sink, leaks = self.given.get("sink"), self.leak is not None
        return Loads(sampler, self.supplies, sink, leaks, in_bundles)


def load_problem(sampler: Sampler, kept: Mapping[str, Array], is_resumed: bool = False) -> Problem:
    """Also restricts the grid to the domain, and balances it. `kept` is what a checkpoint gives."""
    grid, settings, warn = sampler.grid, sampler.settings, sampler.warn
    if "domain" in kept:
        grid.restrict_to(kept["domain"][0] > 0)
    elif settings.domain is not None:
        from petscnet.inputs.domain import find_inside  # its libraries are slow to import

        grid.restrict_to(find_inside(settings.domain, sampler, warn))
    moved = grid.balance()
    sampler.blocks.update({place: moved(block) for place, block in sampler.blocks.items()})

    fields = {option: moved(stack) for option, stack in kept.items()}
    points: list[Point] = []
    for option in ("r", "source", "sink", "leak"):
        parts = (
            () if option == "source" and settings.inlet is not None else parts_of(settings, option)
        )
        if parts and option not in kept:
            fields[option] = sampler.stack(option, parts)
    if settings.inlet is not None and "inlet" not in kept:
        marks, points = place_inlets(settings.inlet, sampler)
        fields["inlet"] = marks[np.newaxis]
    _check_signs(fields, sampler)
    if not is_resumed:
        fields["initial"] = load_start(sampler)
    # Only now: the further calls must not take random numbers from a function yet to be sampled.
    irregular = _check_agreement(sampler)
    if not is_resumed:
        add_noise(fields["initial"], settings, grid, warn)
    leaks = "leak" in fields and _is_anywhere(fields["leak"][0], sampler)
    if "source" in fields and "source" not in kept:
        has_even_sink = not (settings.fluctuation or "sink" in fields or leaks)
        for k, (field, supply) in enumerate(zip(settings.source, fields["source"], strict=True)):
            is_formula = isinstance(field, str) or (
                callable(field) and ("source", k) not in irregular
            )
            if not varies(field):  # one that does may well be nothing at the start
                check_source(supply, field if is_formula else None, grid, has_even_sink, warn)

    for stack in fields.values():
        stack[:, ~grid.in_domain] = 0.0
    given: dict[str, Array] = {
        option: fields[option][0] for option in ("inlet", "sink", "leak") if option in fields
    }
    if "inlet" in given:
        fields["source"] = supply_of(given["inlet"], settings.inflow, grid)[np.newaxis]
    if load_counts(settings)[1]:
        check_lattice(patch_length(settings), settings.size, settings.N)
    leak = given["leak"] if leaks else None
    return Problem(fields["r"][0], fields["source"], leak, fields.get("initial"), points, given)


def _check_signs(fields: Mapping[str, Array], sampler: Sampler) -> None:
    grid = sampler.grid
    require(
        fields["r"][0] > 0, grid, "-r is not positive", "It must be above 0 in the whole domain"
    )
    for option in (each for each in ("sink", "leak") if each in fields):
        require(fields[option][0] >= 0, grid, f"-{option} is negative", "It must be 0 or more")
    if "sink" in fields and not _is_anywhere(fields["sink"][0], sampler):
        raise InputError(
            "-sink is 0 in every cell of the domain, so the inflow cannot leave. Move it inside, "
            "or raise -N if it is narrower than a cell."
        )
    if (
        "leak" in fields
        and not _is_anywhere(fields["leak"][0], sampler)
        and not _is_zero(sampler.settings.leak)
    ):
        sampler.warn("-leak is 0 in every cell of the domain, and has no effect.")


def _is_zero(field: Field | None) -> bool:
    return isinstance(field, str) and parse_expression(field) == 0


def _is_anywhere(field: Array, sampler: Sampler) -> bool:
    return bool(sampler.grid.comm.allreduce(bool(field[sampler.grid.in_domain].any()), MPI.LOR))


def _check_agreement(sampler: Sampler) -> set[tuple[str, int]]:
    """Returns the places of the functions that depend on more than the point."""
    grid, irregular = sampler.grid, set()
    for (option, k), block in sampler.blocks.items():
        field = at_time(parts_of(sampler.settings, option)[k], sampler.time)
        if isinstance(field, Path | np.ndarray):
            check_same_data(option, field, grid.comm)
        elif callable(field) and not check_function(option, field, block, grid, sampler.warn):
            irregular.add((option, k))
    return irregular
