"""Runs beside a real network, like with like."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.measures import measure
from petscnet.analysis.network.overlap import shared_length_and_chance
from petscnet.analysis.network.reading import as_width, is_real, read_network
from petscnet.analysis.network.sources import Fields
from petscnet.analysis.network.tiles import shared_out
from petscnet.analysis.statistics import estimate
from petscnet.runtime.errors import InputError
from petscnet.runtime.mpi import MPI

# Those that are set side by side. Each is 0 or more, and none is another's multiple.
COMPARED = (
    *("tips", "loops", "total_length", "mean_radius", "mean_branching_angle", "areole_area"),
    *("circularity", "elongation", "nesting_ratio", "tree_ratio", "distance_to_vein", "robustness"),
)
_RESOLVED_CELLS = 1.5  # a narrower vein breaks into beads


def read_pair(
    run: Path,
    real: Path,
    threshold: float | str | None = None,
    *,
    picture_threshold: float | str | None = None,
    inlet: Any = None,
    veins: str | None = None,
    min_width: float | str | None = None,
    comm: MPI.Comm = MPI.COMM_SELF,
    last: dict[Any, Network] | None = None,
) -> tuple[Network, Network]:
    """Both are cut down to `min_width`. Without one, the real veins are, to the run's cells.

    `last` keeps the real network for the next run, which may have the same outline and inlets.
    """
    if is_real(run) or not is_real(real):
        raise InputError(
            "to compare them, name the run first, and the picture, the mask or the graph second."
        )
    grown = read_network(run, threshold, inlet, min_width=min_width, comm=comm)
    source, last = grown.source, {} if last is None else last
    assert isinstance(source, Fields)
    framing = [line for line in source.options.splitlines() if line.startswith("-domain")]
    framing += map(str, source.user)
    key = source.size, source.shape, grown.domain.shares.tobytes(), grown.inlets.tobytes(), *framing
    if key not in last:
        cell = max(side / n for side, n in zip(source.size, source.shape[::-1], strict=True))
        width = _RESOLVED_CELLS * cell if min_width is None else as_width(min_width)
        found = read_network(
            real, picture_threshold, inlet, None, veins, (run, grown), min_width=width, comm=comm
        )
        note = f"Its veins under {width:.3g}, which the run's cells cannot resolve, are left out."
        last.clear()
        last[key] = replace(found, notes=found.notes + [note] * (min_width is None))
    return grown, last[key]


def compare(run: Network, real: Network, comm: MPI.Comm = MPI.COMM_SELF) -> dict[str, Any]:
    """The content of comparison.json."""
    both = {"run": measure(run), "picture": measure(real)}
    shared, by_chance = shared_length_and_chance(run, real, comm)
    return both | {
        "shared_length": shared,
        "shared_length_by_chance": by_chance,
        "distance": distance(*both.values()),
    }


def distance(one: dict[str, Any], other: dict[str, Any]) -> float:
    """The root mean square of |a − b|/(a + b). A measure that only one of them has counts as 1."""
    pairs = [(one[key], other[key]) for key in COMPARED if (one[key], other[key]) != (None, None)]
    gaps = [1.0 if None in (a, b) else (a - b) / (a + b or 1) for a, b in pairs]
    return math.hypot(*gaps) / math.sqrt(len(gaps))


def compare_each(
    runs: Sequence[Path], real: Path, comm: MPI.Comm, **options: Any
) -> list[dict[str, Any]]:
    """Each run's comparison, with its `rank` by distance from 1 up. The ranks share the runs."""
    options["last"] = {}
    members = shared_out(comm, lambda run: compare(*read_pair(run, real, **options)), runs)
    distances = [member["distance"] for member in members]
    return [
        member | {"rank": 1 + sum(other < member["distance"] for other in distances)}
        for member in members
    ]


def among(members: Sequence[dict[str, Any]], keys: Sequence[str]) -> list[dict[str, Any]]:
    """Each measure's estimate from the runs, the `real` value, and whether that `is_typical`."""
    rows = []
    for key in keys:
        grown, real = (
            estimate([member[side] for member in members], key) for side in ("run", "picture")
        )
        about = {"real": real.mean, "is_typical": grown.could_give(real.mean)}
        rows.append({"measure": key, **grown._asdict(), **about})
    return rows
