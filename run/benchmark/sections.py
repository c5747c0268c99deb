"""What the benchmark asks, section by section. Each yields (what, figure) lines as it goes."""

import functools
import json
import math
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Lines = Iterator[tuple[str, str]]
SOLVERS = ("gamg", "geometric")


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
        return [*shlex.split(self.launcher), str(ranks or self.ranks[-1]), sys.executable]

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

    def snapshot(self, time: int, run: str = "tensor-geometric") -> Path:
        if not (self.folder / run / "final.h5").exists():
            self.leaf(run, preset="geometric")
        return self.folder / run / "snapshots" / f"{time:09d}.h5"

    def window(self, key: str, ranks: int | None = None, **options: Any) -> Any:
        """Steps from t = 2, when veins form and the solver works hardest, at one Δt for all N."""
        usual = {"warm_up": 10, "steps": 50, "initial": self.snapshot(2), "dt": 1 / 600}
        return self.measure(key, "window", ranks, **usual | options)


def headline(bench: Bench) -> Lines:
    for solver in SOLVERS:
        # Timed anew beside each solver, since a shared machine's speed drifts.
        serial = bench.measure(f"baseline-{solver}", "baseline", 1, N=bench.N, steps=4)
        yield "serial SciPy baseline", f"{serial['seconds_per_step']:.3f} s a step"
        preset = {} if solver == "gamg" else {"preset": solver}
        runs = {m: bench.leaf(f"{m}-{solver}", model=m, **preset) for m in ("tensor", "vector")}
        tensor, vector = runs.values()
        ratio = serial["seconds_per_step"] * tensor["steps"] / tensor["seconds"]
        yield f"tensor, {solver}, N = {bench.N}", f"{ratio:.0f}× the baseline; {_cost(tensor)}"
        ratio = vector["seconds"] / tensor["seconds"]
        yield f"vector, {solver}", f"{ratio:.2f}× the tensor's time; {_cost(vector)}"


def accuracy(bench: Bench) -> Lines:
    bench.leaf("tight", preset="geometric", t_end=2, ksp_rtol=1e-12)
    for solver in SOLVERS:
        preset = {} if solver == "gamg" else {"preset": solver}
        bench.leaf(f"tensor-{solver}", **preset)
        paths = {
            "path": bench.snapshot(2, f"tensor-{solver}"),
            "reference": bench.snapshot(2, "tight"),
        }
        error = bench.measure(f"error-{solver}", "distance", **paths)["distance"]
        yield f"|C| at t = 2 against -ksp_rtol 1e-12, {solver}", f"{error:.1e}"


def stock(bench: Bench) -> Lines:
    for when in (2, 15):
        state = {"N": bench.N, "initial": bench.snapshot(when)}
        ours = {
            solver: bench.window(f"step-{solver}-t{when}", preset=solver, dt=1 / bench.N, **state)
            for solver in SOLVERS
        }
        for pc in ("gamg", "hypre"):
            if cold := bench.measure(f"stock-{pc}-t{when}", "stock", pc=pc, **state):
                ratios = [
                    f"{cold['seconds'] / ours[s]['seconds_per_step']:.0f}× {s}'s" for s in ours
                ]
                outcome = (
                    f"{cold['iterations']} iterations{'' if cold['converged'] else ', failed'}"
                )
                yield (
                    f"stock {pc}, cold, t = {when}",
                    f"{outcome}; {' and '.join(ratios)} whole step",
                )


def profile(bench: Bench) -> Lines:
    limit = bench.measure("bandwidth", "bandwidth")["bytes_per_second"]
    yield "memory bandwidth", f"{limit / 1e9:.0f} GB/s"
    for solver in SOLVERS:
        state = {"N": bench.N, "initial": bench.snapshot(3), "preset": solver}
        found = bench.measure(f"profile-{solver}", "profile", steps=300, **state)
        step, kernels = found["seconds_per_step"], found["kernels"]
        moved = sum(each["bytes"] for each in kernels.values())
        share = f"{moved / step / limit:.0%} of the bandwidth in kernels and products"
        yield f"a step from t = 3, {solver}", f"{step * 1e3:.1f} ms; {share}"
        for name, seconds in found["phases"].items():
            yield f"  {name}", f"{seconds / step:.0%} of the step"
        for name, each in sorted(kernels.items(), key=lambda item: -item[1]["seconds"]):
            if each["seconds"] > 0.01 * step and each["bytes"]:
                rate = each["bytes"] / each["seconds"] / limit
                yield (
                    f"    {name}",
                    f"{each['seconds'] / step:.0%} of the step, {rate:.0%} of the bandwidth",
                )


def cells(bench: Bench) -> Lines:
    for solver in SOLVERS:
        for sizes in bench.size([(127, 401)], [(500, 1600), (503, 1601)]):
            times = _step_times(bench, "cells", solver, [(n, bench.ranks[-1]) for n in sizes])
            small, large = (seconds / n**2 for seconds, n in zip(times, sizes, strict=True))
            figure = f"{large / small:.2f}× the time per cell and step ({large * 1e9:.0f} ns)"
            yield f"N = {sizes[1]} against {sizes[0]}, {solver}", figure


def scaling(bench: Bench) -> Lines:
    """Strong at one N, and weak with a fixed number of cells a rank."""
    curves: dict[str, Any] = bench.measurements.setdefault("scaling", {"ranks": bench.ranks})
    N, side = bench.size((401, 200), (1600, 800))
    for solver in SOLVERS:
        strong = [(N, n) for n in bench.ranks]
        weak = [(round(side * math.sqrt(n)), n) for n in bench.ranks]
        for kind, jobs in ((f"strong, N = {N}", strong), (f"weak, {side}² cells a rank", weak)):
            times = _step_times(bench, kind, solver, jobs)
            speeds = [times[0] / seconds for seconds in times]
            curves.setdefault(kind, {})[solver] = speeds
            figures = (f"{speed:.2f}× on {n}" for speed, n in zip(speeds, bench.ranks, strict=True))
            yield f"{kind}, {solver}", f"speed {', '.join(figures)} ranks"


def memory(bench: Bench) -> Lines:
    N = bench.size(512, 2048)
    for solver in SOLVERS:
        brief = {"warm_up": 1, "steps": 15, "preset": solver, "rebuild_interval": 2}
        written = {"output": bench.folder / "memory", "overwrite": True}
        found = bench.window(f"memory-{solver}", N=N, **brief, **written)
        peaks = found["peaks"]
        idle = sum(bench.window(f"idle-{solver}", N=16, **brief)["peaks"])
        yield (
            f"peak memory, N = {N}, {solver}",
            f"{sum(peaks) / N**2:.0f} bytes a cell over {found['builds']} builds, of which "
            f"{idle / N**2:.0f} idle; largest rank {max(peaks) / min(peaks):.2f}× the smallest",
        )
        steps = bench.size(2000, 10_000)
        small = {"N": 32, "dt": 15 / steps, "preset": solver, "output": bench.folder / "growth"}
        found = bench.measure(f"growth-{solver}", "growth", steps=steps, overwrite=True, **small)
        yield f"  growth over {steps} steps", f"{found['late'] / found['early'] - 1:+.2%}"


def largest(bench: Bench) -> Lines:
    for solver in SOLVERS:
        found = bench.window(f"largest-{solver}", N=4096, warm_up=3, steps=5, preset=solver)
        figure = f"{found['seconds_per_step']:.2f} s a step, {sum(found['peaks']) / 2**30:.1f} GiB"
        yield f"N = 4096, {solver}", figure


def start_up(bench: Bench) -> Lines:
    folder, times = bench.folder / "start", []
    history = folder / "history.csv"
    for _ in range(3):
        shutil.rmtree(folder, ignore_errors=True)
        words = ["-m", "petscnet", "-N", "64", "-max_steps", "1", "-quiet", "-output", str(folder)]
        started = time.perf_counter()
        with subprocess.Popen([*bench.command(), *words], stdin=subprocess.DEVNULL) as job:
            while job.poll() is None and not (history.exists() and "\n1," in history.read_text()):
                time.sleep(0.01)
            times.append(time.perf_counter() - started)
        if job.returncode:
            raise subprocess.CalledProcessError(job.returncode, job.args)
    bench.measurements["start-up"] = times
    yield "launch to the end of step 1, N = 64", f"{sorted(times)[1]:.2f} s"


def traffic(bench: Bench) -> Lines:
    """Counts, not times: more ranks than cores will do."""
    for solver in SOLVERS:
        for ranks in bench.size((4, 9), (4, 9, 16, 36)):
            grid = {"N": bench.size(48, 128) * math.isqrt(ranks), "initial": bench.snapshot(2)}
            steps = {"warm_up": 5, "steps": bench.size(10, 20), "dt": 1 / 600, "preset": solver}
            found = bench.measure(f"traffic-{solver}-{ranks}", "traffic", ranks, **grid, **steps)
            yield (
                f"{ranks} ranks, N = {grid['N']}, {solver}",
                f"a step: {found['iterations']:.2f} iterations, {found['messages']:.0f} messages, "
                f"{found['bytes'] / 1e3:.0f} kB, {found['reductions']:.1f} reductions; "
                f"{found['cold_iterations']} iterations from cold",
            )


def hard_cases(bench: Bench) -> Lines:
    """Whole runs with `geometric`, and then a cold solve of their last matrix by each solver."""
    N = bench.size(150, 300)
    for test in (f"test_{letter}" for letter in "defln"):
        run = bench.leaf(test, N=N, preset=f"{test},geometric")
        last = {"N": N, "initial": bench.folder / test / "final.h5", "max_steps": 0}
        cold = functools.partial(bench.measure, probe="whole_run", ksp_rtol=1e-6, **last)
        counts = [
            f"{cold(f'{test}-cold-{s}', preset=f'{test},{s}')['iterations']} by {s}"
            for s in SOLVERS
        ]
        yield f"{test}, N = {N}", f"{_cost(run)}; then from cold to 1e-6, {' and '.join(counts)}"


def adaptive(bench: Bench) -> Lines:
    fixed = {"preset": "geometric", "stencil": "symmetric"}
    bench.leaf("converged", dt=1 / (8 * bench.N), t_end=2, **fixed)
    runs = {"adi": bench.leaf("adi", **fixed), "fast": bench.leaf("fast", preset="fast")}
    for name, run in runs.items():
        paths = {"path": bench.snapshot(2, name), "reference": bench.snapshot(2, "converged")}
        error = bench.measure(f"time-error-{name}", "distance", **paths)["distance"]
        yield f"{name}, N = {bench.N}", f"{error:.1%} off Δt = h/8 at t = 2; {_cost(run)}"
    yield "  fast against adi", f"{runs['fast']['seconds'] / runs['adi']['seconds']:.2f}× the time"
    coarse, fine = (bench.leaf(f"fast-{n}", preset="fast", N=n)["steps"] for n in (200, 400))
    yield "  N = 400 against 200", f"{fine / coarse:.2f}× the steps ({fine} and {coarse})"
    for test, model in [*((f"test_{x}", "tensor") for x in "efln"), ("test_d", "vector")]:
        run = bench.leaf(f"fast-{test}-{model}", preset=f"{test},fast", model=model, N=200)
        yield f"  {test}, {model}, N = 200", f"{run['status']}; {_cost(run)}"


def extensions(bench: Bench) -> Lines:
    """A disc against its square, and four loads against one, each fed from the centre."""
    source = "exp(-1000*((x-0.5)^2+(y-0.5)^2))"
    common = {"N": bench.size(200, 300), "t_end": 3, "source": source}
    for solver in SOLVERS:
        run = functools.partial(bench.measure, probe="whole_run", preset=solver, **common)
        plain = run(f"square-{solver}")["seconds"]
        disc = run(f"disc-{solver}", domain="0.25-(x-0.5)^2-(y-0.5)^2")["seconds"]
        loads = run(f"loads-{solver}", loads=4, fluctuation=1)["seconds"]
        yield f"a disc, {solver}", f"{disc / plain:.2f}× the square's time"
        yield f"four loads, {solver}", f"{loads / plain:.2f}× the time of one"


def _step_times(bench: Bench, what: str, solver: str, jobs: list[tuple[int, int]]) -> list[float]:
    """The fastest of some rounds for each (N, ranks). They take turns, since the machine drifts."""
    rounds = [
        [bench.window(f"{what}-{solver}-{N}-on-{n}-{turn}", n, N=N, preset=solver) for N, n in jobs]
        for turn in range(bench.size(1, 3))
    ]
    return [min(run["seconds_per_step"] for run in runs) for runs in zip(*rounds, strict=True)]


def _cost(run: dict[str, Any]) -> str:
    steps = run["steps"]
    return f"{run['seconds']:.1f} s, {steps} steps, {run['iterations'] / steps:.2f} iterations each"


QUICK: list[Callable[[Bench], Lines]] = [headline, accuracy, stock, profile, cells, scaling]
QUICK += [memory, start_up]
FULL = [*QUICK, largest, traffic, hard_cases, adaptive, extensions]
