"""One run of a study: its options, its folder, and what came of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

import petscnet
from petscnet.analysis.network.tiles import shared_out
from petscnet.runtime.parallel import on_root
from petscnet.settings.options import Settings
from petscnet.store.contents import list_snapshots
from petscnet.store.layout import open_fields

COUNTS = ("tips", "junctions", "loops", "total_length")
MEASURES = (
    *COUNTS,
    *("components", "length_per_area", "strahler_order", "mean_branching_angle", "murray_exponent"),
)


@dataclass(eq=False)
class Run:
    """Its methods are collective."""

    label: str
    words: list[str]
    settings: Settings
    folder: Path
    timed: bool = False
    keywords: dict[str, Any] = field(default_factory=dict)  # what words cannot say: functions
    summary: dict[str, Any] = field(default_factory=dict)

    @property
    def final(self) -> Path:
        return self.folder / "final.h5"

    @property
    def is_done(self) -> bool:
        return self.summary.get("status") in ("finished", "steady", "max_steps")

    @property
    def failure(self) -> Exception | None:
        return self.summary["kind"](self.summary["cause"]) if "kind" in self.summary else None

    @property
    def dt(self) -> float:
        """The fixed step, or the adaptive scheme's first."""
        sides = zip(self.settings.size, self.settings.N, strict=True)
        return self.settings.dt or min(side / cells for side, cells in sides)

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
        return outcomes([self], measures)[0]

    def distance_to(self, reference: "Run") -> float | None:
        """That of the final moduli, or None if either run failed."""
        if not (self.is_done and reference.is_done):
            return None
        return petscnet.distance(self.final, reference.final)


def outcomes(
    runs: Sequence[Run], measures: tuple[str, ...] = COUNTS, **options: Any
) -> list[dict[str, Any]]:
    """Each run's `outcome`. The ranks share the measuring, whose `options` these are."""

    def outcome(run: Run) -> dict[str, Any]:
        row = {name: run.summary.get(name) for name in ("status", "time", "energy")}
        network = petscnet.measure_network(run.final, **options) if measures and run.is_done else {}
        return row | {name: network.get(name) for name in measures} | {"run": run.folder.name}

    return shared_out(MPI.COMM_WORLD, outcome, runs)


def distances_over_time(run: Run, reference: Run, of: str = "modulus") -> dict[float, float]:
    """At each time for which both runs have a snapshot."""
    references = reference.snapshots()
    return {
        time: petscnet.distance(path, references[time], of=of)
        for time, path in run.snapshots().items()
        if time in references
    }
