"""From a field to a graph of veins, and its measures. docs/network.md has the method."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from petscnet.analysis.network import comparison
from petscnet.analysis.network.measures import measure
from petscnet.analysis.network.reading import read_network
from petscnet.runtime.errors import InputError
from petscnet.runtime.mpi import MPI

__all__ = ["compare_networks", "measure_network"]


def measure_network(
    path: Path | str,
    threshold: float | str | None = None,
    *,
    inlet: Any = None,
    size: Any = None,
    veins: str | None = None,
    min_width: float | None = None,
    comm: MPI.Comm | None = None,
) -> dict[str, Any]:
    """The content of network.json, for a run's newest state, a fields file, or real veins.

    The other arguments are the flags of `petscnet network`. It writes nothing. It is serial, unless
    all the ranks of a `comm` call it.
    """
    comm = MPI.COMM_SELF if comm is None else comm
    return measure(
        read_network(Path(path), threshold, inlet, size, veins, min_width=min_width, comm=comm)
    )


def compare_networks(
    runs: Path | str | Iterable[Path | str],
    real: Path | str,
    threshold: float | str | None = None,
    *,
    picture_threshold: float | str | None = None,
    inlet: Any = None,
    veins: str | None = None,
    min_width: float | None = None,
    comm: MPI.Comm | None = None,
) -> dict[str, Any]:
    """The content of comparison.json, for a run and a picture, a mask or a graph of real veins.

    For a list of runs, `members` has that of each with its `rank`, and `means` has the real
    network's measures among theirs. The other arguments are as for `measure_network`.
    """
    comm = MPI.COMM_SELF if comm is None else comm
    options: dict[str, Any] = {"threshold": threshold, "picture_threshold": picture_threshold}
    options |= {"inlet": inlet, "veins": veins, "min_width": min_width}
    if isinstance(runs, str | os.PathLike):
        return comparison.compare(
            *comparison.read_pair(Path(runs), Path(real), **options, comm=comm), comm
        )
    if not (members := comparison.compare_each([*map(Path, runs)], Path(real), comm, **options)):
        raise InputError("the list of runs is empty. Name one or more.")
    return {"members": members, "means": comparison.among(members, comparison.COMPARED)}
