"""One run of the benchmark: its sizes, its jobs, and what they have measured."""

import json
import shlex
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import Any

Lines = Iterator[tuple[str, str]]  # a section yields (what, figure) as it goes
NOISE = 0.05  # in the start. Without it, round-off picks the late veins, and no error is defined
CONVERGED = {"preset": "fast", "tolerance": 1e-4}


@dataclass
class Bench:
    full: bool
    ranks: list[int]
    launcher: str
    folder: Path
    measurements: dict[str, Any] = field(default_factory=dict)

    def size(self, quick: Any, full: Any) -> Any:
        return full if self.full else quick

    @property
    def N(self) -> int:
        return self.size(200, 600)

    def command(self, ranks: int | None = None) -> list[str]:
        """Without any `ranks`, the launcher has their number."""
        count = [ranks] if ranks else self.ranks[-1:]
        return [*shlex.split(self.launcher), *map(str, count), sys.executable]

    def measure(self, key: str, probe: str, ranks: int | None = None, **arguments: Any) -> Any:
        """Run a probe, unless this benchmark already has, and keep its result under `key`."""
        if key not in self.measurements:
            answer = self.folder / "answer.json"
            call = ["-m", "mpi4py", "-m", "run.benchmark.probes", probe]
            call += [json.dumps(arguments, default=str), str(answer)]
            subprocess.run([*self.command(ranks), *call], check=True, stdin=subprocess.DEVNULL)
            self.measurements[key] = json.loads(answer.read_text())
            answer.unlink()
        return self.measurements[key]

    def leaf(self, key: str, **options: Any) -> Any:
        """A whole TestD, with its output."""
        options = {"N": self.N, "output": self.folder / key, "overwrite": True} | options
        return self.measure(key, "whole_run", **options)

    def snapshot(self, time: int, run: str = "fast") -> Path:
        if run == "fast":
            self.leaf(run, preset="fast", noise=NOISE)
        return self.folder / run / "snapshots" / f"{time:09d}.h5"

    def window(self, key: str, ranks: int | None = None, **options: Any) -> Any:
        """Steps from t = 2, when veins form and the solver works hardest, at one Δt for all N."""
        usual = {"warm_up": 10, "steps": 40, "dt": 1 / 600}
        usual["initial"] = options.get("initial") or self.snapshot(2)
        return self.measure(key, "window", ranks, **usual | options)

    def in_turn(self, what: str, jobs: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """The fastest of some rounds of each `window`. They take turns, since a machine drifts."""
        rounds = [
            [self.window(f"{what}-{number}-{turn}", **job) for number, job in enumerate(jobs)]
            for turn in range(self.size(1, 2))
        ]
        return [min(runs, key=itemgetter("seconds_per_step")) for runs in zip(*rounds, strict=True)]

    def distance(self, path: Path, reference: Path) -> float:
        key = f"error of {path.relative_to(self.folder)}"
        return self.measure(key, "distance", path=path, reference=reference)["distance"]


def cost(run: dict[str, Any]) -> str:
    steps = run["steps"]
    return f"{run['seconds']:.1f} s, {steps} steps, {run['iterations'] / steps:.2f} iterations each"
