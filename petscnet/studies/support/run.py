"""One run of a study: its options, its folder, and what came of it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

import petscnet
from petscnet.output.layout import open_fields
from petscnet.parallel import on_root
from petscnet.plots.runs import list_snapshots
from petscnet.settings.options import Settings

COUNTS = ("tips", "junctions", "loops", "total_length")


@dataclass(eq=False)
class Run:
    """Its methods are collective."""

    label: str
    words: list[str]
    settings: Settings
    folder: Path
    timed: bool = False
    summary: dict[str, Any] = field(default_factory=dict)

    @property
    def final(self) -> Path:
        return self.folder / "final.h5"

    @property
    def is_done(self) -> bool:
        return self.summary.get("status") in ("finished", "steady", "max_steps")

    def snapshots(self) -> dict[float, Path]:
        """By their times, rounded so that those of two runs compare equal."""

        def time_of(path: Path) -> float:
            with open_fields(path) as file:
                return float(f"{file.attrs['time']:.10g}")

        def index() -> dict[float, Path]:
            return {time_of(path): path for path in list_snapshots(self.folder)}

        return on_root(MPI.COMM_WORLD, index)

    def outcome(self, measures: tuple[str, ...] = COUNTS) -> dict[str, Any]:
        """A table's columns on how the run ended, with these measures of its network."""
        row = {name: self.summary.get(name) for name in ("status", "time", "energy")}
        network = {}
        if measures and self.is_done:
            network = on_root(MPI.COMM_WORLD, lambda: petscnet.measure_network(self.final))
        return row | {name: network.get(name) for name in measures} | {"run": self.folder.name}

    def distance_to(self, reference: "Run") -> float | None:
        """That of the final moduli, or None if either run failed."""
        if not (self.is_done and reference.is_done):
            return None
        return petscnet.distance(self.final, reference.final)


def distances_over_time(run: Run, reference: Run, of: str = "modulus") -> dict[float, float]:
    """At each time for which both runs have a snapshot."""
    references = reference.snapshots()
    return {
        time: petscnet.distance(path, references[time], of=of)
        for time, path in run.snapshots().items()
        if time in references
    }
