"""Today's code against the last release's, run in turn, with errors against converged runs."""

import json
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from run.benchmark.bench import CONVERGED, NOISE, Bench, Lines, cost

RELEASE = "b19d0170dbbe97de9b55b6e0a24857b5efc72e47"
ROOT = Path(__file__).resolve().parents[2]
_DISC = {"domain": "0.49-hypot(x-0.5,y-0.5)", "source": "exp(-1000*((x-0.5)^2+(y-0.1)^2))"}
_LEAF = {
    "domain": "0.44*sin(pi*y^0.72)^0.9*(1-0.55*y)-abs(x-0.5)",
    "source": "exp(-1000*((x-0.5)^2+(y-0.04)^2))",
    "c": 20,
    "r": 0.002,
    "gamma": 0.7,
}


def release(bench: Bench) -> Lines:
    """`fast`, with its errors at the final time."""
    noisy = {"N": 2 * bench.N // 3, "noise": NOISE, "seed": 1, "t_end": 6}
    cases = {
        "TestD": (15, {"N": bench.N, "noise": NOISE}),
        "disc": (6, noisy | _DISC),
        "vector": (6, noisy | {"model": "vector"}),
        "leaf": (6, noisy | _LEAF),
        "gamma 0.5": (2, noisy | {"gamma": 0.5, "t_end": 2}),
    }
    for name, (t, case) in cases.items():
        bench.leaf(f"{name} converged", **case | CONVERGED | {"t_end": t})
        then, now = _both(bench, name, case | {"preset": "fast"})
        yield name, f"{then['seconds'] / now['seconds']:.2f}× as fast as the release"
        for version, run in {"release": then, "today": now}.items():
            paths = (bench.snapshot(t, f"{name} {key}") for key in (version, "converged"))
            yield f"  {version}", f"{bench.distance(*paths):.2%} off at t = {t}; {cost(run)}"


def steady(bench: Bench) -> Lines:
    case = {"N": 2 * bench.N // 3, "noise": NOISE, "seed": 1, "preset": "fast", **_DISC}
    until = {"t_end": 1e6, "steady_tolerance": 1e-6, "snapshot_interval": 0}
    then, now = _both(bench, "steady", case | until)
    finals = [bench.folder / f"steady {version}" / "final.h5" for version in ("release", "today")]
    yield "the disc to a steady state", f"{then['seconds'] / now['seconds']:.2f}× as fast"
    yield "  the two ends", f"{bench.distance(*finals):.1%} apart"
    for version, run in {"release": then, "today": now}.items():
        yield f"  {version}", f"{run['status']}, energy {run['energy']:.10g}; {cost(run)}"


def paper(bench: Bench) -> Lines:
    """Δt = h. Today's runs are those of `headline` too."""
    for solver in ("geometric", "gamg"):
        yield _ratio(
            solver, *_both(bench, solver, {"N": bench.N, "preset": solver, "noise": NOISE}, solver)
        )


def accuracy(bench: Bench) -> Lines:
    """The same to t = 2, with the error that the default -ksp_rtol leaves."""
    bench.leaf("tight", preset="geometric", t_end=2, ksp_rtol=1e-12)
    for solver in ("geometric", "gamg"):
        key = f"{solver} to t = 2"
        yield _ratio(key, *_both(bench, key, {"N": bench.N, "preset": solver, "t_end": 2}))
        error = bench.distance(bench.snapshot(2, f"{key} today"), bench.snapshot(2, "tight"))
        yield "  |C| against -ksp_rtol 1e-12", f"{error:.1e}"


def _ratio(what: str, then: dict[str, Any], now: dict[str, Any]) -> tuple[str, str]:
    return what, f"{then['seconds'] / now['seconds']:.2f}× as fast; {cost(now)}; then {cost(then)}"


def start_up(bench: Bench) -> Lines:
    """From the launch to the end of step 1, with the kernels cached."""
    history = bench.folder / "start" / "history.csv"

    def seconds(source: Path) -> float:
        started = time.perf_counter()
        words = ["-m", "petscnet", "-N", "64", "-max_steps", "1"]
        with _started(bench, source, history.parent, *words) as job:
            while job.poll() is None and not (history.exists() and "\n1," in history.read_text()):
                time.sleep(0.01)
            took = time.perf_counter() - started
        if job.returncode:
            raise subprocess.CalledProcessError(job.returncode, job.args)
        return took

    times = bench.measurements["start-up"] = [
        [seconds(source) for source in (_release(bench), ROOT)] for _ in range(5)
    ]
    then, now = map(statistics.median, zip(*times, strict=True))
    yield "launch to the end of step 1, N = 64", f"{now:.2f} s, {now / then:.2f}× the release's"


def writing(bench: Bench) -> Lines:
    """What a snapshot and a checkpoint add to a step."""
    N, steps = bench.size(512, 1500), 10
    plain = {"N": N, "preset": "geometric", "dt": 1e-4, "max_steps": steps, "snapshot_interval": 0}
    busy = plain | {"snapshot_interval": 1e-4, "checkpoint_interval": 0}
    without, written = (_both(bench, *job) for job in (("no output", plain), ("output", busy)))
    then, now = (b["seconds"] - a["seconds"] for a, b in zip(without, written, strict=True))
    yield f"output at N = {N}", f"{now / steps:.2f} s a step, {now / then:.2f}× the release's"


def _both(bench: Bench, key: str, options: dict[str, Any], todays: str = "") -> list[Any]:
    """The summaries of the release's run and of today's, which take turns; see `relay`."""
    sources = {f"{key} release": _release(bench), todays or f"{key} today": ROOT}
    words = [word for name, value in options.items() for word in (f"-{name}", str(value))]
    with tempfile.TemporaryDirectory(dir=bench.folder) as relay:
        Path(relay, "0").touch()
        program = ["-m", "mpi4py", str(Path(__file__).with_name("relay.py")), relay]
        jobs = [
            _started(bench, source, bench.folder / name, *program, str(number), *words)
            for number, (name, source) in enumerate(sources.items())
        ]
        while all(job.poll() is None for job in jobs):
            time.sleep(0.1)
        Path(relay, "alone").touch()
        statuses = [job.wait() for job in jobs]
        if any(statuses):
            raise RuntimeError(f"a run of {key} failed")
        for number, name in enumerate(sources):
            bench.measurements[name] = json.loads(Path(relay, f"{number}.json").read_text())
    return [bench.measurements[name] for name in sources]


def _started(bench: Bench, source: Path, output: Path, *words: str) -> subprocess.Popen:
    shutil.rmtree(output, ignore_errors=True)
    command = [*bench.command(), *words, "-output", str(output), "-quiet"]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return subprocess.Popen(command, cwd=source, env=environment, stdin=subprocess.DEVNULL)


def _release(bench: Bench) -> Path:
    """Its source, from the checkout's history."""
    if not (source := bench.folder / "release-source").exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        source.mkdir()
        subprocess.run(["tar", "x"], input=archive, cwd=source, check=True)
    return source
