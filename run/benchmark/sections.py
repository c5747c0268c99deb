"""What the benchmark asks of two dimensions, section by section."""

import functools
import math
from typing import Any

from run.benchmark.bench import CONVERGED, NOISE, Bench, Lines, cost

SOLVERS = ("gamg", "geometric")
PRESETS = (*SOLVERS, "fast")


def headline(bench: Bench) -> Lines:
    for preset in PRESETS:
        # Timed anew beside each solver, since a shared machine's speed drifts.
        serial = bench.measure(f"baseline-{preset}", "baseline", 1, N=bench.N, steps=3)
        whole = serial["seconds_per_step"] * 15 * bench.N
        yield "serial SciPy baseline", f"{serial['seconds_per_step']:.3f} s a step, {whole:.0f} s"
        run = bench.leaf(preset, preset=preset, noise=NOISE)
        ratio = whole / run["seconds"]
        yield f"TestD, N = {bench.N}, {preset}", f"{ratio:.0f}× the baseline; {cost(run)}"
        yield "  its steps' error at t = 15", f"{_time_error(bench, preset):.1%}"


def _time_error(bench: Bench, run: str) -> float:
    """Against a run with the same stencil that is converged in time."""
    stencil = "paper" if run in SOLVERS else "symmetric"
    key = f"converged, {stencil}"
    bench.leaf(key, **CONVERGED, noise=NOISE, stencil=stencil, snapshot_interval=0)
    return bench.distance(*(bench.folder / each / "final.h5" for each in (run, key)))


def tolerances(bench: Bench) -> Lines:
    for tolerance in (3e-3, 1e-3, 3e-4):
        key = "fast" if tolerance == 1e-3 else f"tolerance {tolerance:g}"
        run = bench.leaf(key, preset="fast", noise=NOISE, tolerance=tolerance)
        yield (
            f"-tolerance {tolerance:g}",
            f"{_time_error(bench, key):.2%} off at t = 15; {cost(run)}",
        )


def loads(bench: Bench) -> Lines:
    """`fast` with many loads against one, in a step's time and in memory."""
    counts, N = (1, 16, 32), bench.size(400, 1200)
    jobs = [{"preset": "fast", "loads": count, "fluctuation": 2 * (count > 1)} for count in counts]
    one, *many = bench.in_turn("loads", [job | {"N": bench.N} for job in jobs])

    def peak_at(cells: int, job: dict[str, Any]) -> float:
        key = f"loads-memory-{job['loads']}-{cells}"
        return float(sum(bench.window(key, N=cells, warm_up=4, steps=2, **job)["peaks"]))

    least, *peaks = (peak_at(N, job) - peak_at(16, job) for job in jobs)  # less the idle process
    for count, run, peak in zip(counts[1:], many, peaks, strict=True):
        yield (
            f"{count} loads",
            f"{run['seconds_per_step'] / one['seconds_per_step']:.1f}× the step of one load; "
            f"{(peak - least) / N**2 / (count - 1):.1f} bytes a cell for each further one",
        )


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
    for preset in PRESETS:
        state = {"N": bench.N, "initial": bench.snapshot(2), "preset": preset}
        yield from profile_of(bench, f"a step from t = 2, {preset}", steps=150, **state)


def profile_of(bench: Bench, what: str, **options: Any) -> Lines:
    limit = bench.measure("bandwidth", "bandwidth")["bytes_per_second"]
    found = bench.measure(f"profile of {what}", "profile", **options)
    step, kernels = found["seconds_per_step"], found["kernels"]
    share = sum(each["bytes"] for each in kernels.values()) / step / limit
    yield what, f"{step * 1e3:.1f} ms; {share:.0%} of the bandwidth, {limit / 1e9:.0f} GB/s"
    for name, seconds in found["phases"].items():
        yield f"  {name}", f"{seconds / step:.0%} of the step"
    for name, each in sorted(kernels.items(), key=lambda item: -item[1]["seconds"]):
        if each["seconds"] > 0.02 * step and each["bytes"]:
            rate = each["bytes"] / each["seconds"] / limit
            figure = f"{each['seconds'] / step:.0%} of the step, {rate:.0%} of the bandwidth"
            yield f"    {name}", figure


def cells(bench: Bench) -> Lines:
    for solver in SOLVERS:
        for sizes in bench.size([(127, 401)], [(503, 1601)]):
            runs = bench.in_turn(f"cells-{solver}", [{"N": n, "preset": solver} for n in sizes])
            small, large = (run["seconds_per_cell"] for run in runs)
            figure = f"{large / small:.2f}× the time per cell and step ({large * 1e9:.0f} ns)"
            yield f"N = {sizes[1]} against {sizes[0]}, {solver}", figure


def scaling(bench: Bench) -> Lines:
    """Strong at one N, and weak with a fixed number of cells a rank."""
    curves: dict[str, Any] = bench.measurements.setdefault("scaling", {"ranks": bench.ranks})
    side = bench.size(200, 800)
    N = max(2 * side, round(side / 2 * math.sqrt(bench.ranks[-1])))
    for solver in PRESETS:
        strong = [(N, n) for n in bench.ranks]
        weak = [(round(side * math.sqrt(n)), n) for n in bench.ranks]
        for kind, jobs in ((f"strong, N = {N}", strong), (f"weak, {side}² cells a rank", weak)):
            windows = [{"N": cells, "ranks": n, "preset": solver} for cells, n in jobs]
            times = [run["seconds_per_step"] for run in bench.in_turn(f"{kind}-{solver}", windows)]
            speeds = [times[0] / seconds for seconds in times]
            curves.setdefault(kind, {})[solver] = speeds
            figures = (f"{speed:.2f}× on {n}" for speed, n in zip(speeds, bench.ranks, strict=True))
            yield f"{kind}, {solver}", f"speed {', '.join(figures)} ranks"


def memory(bench: Bench) -> Lines:
    N = bench.size(512, 2048)
    for solver in PRESETS:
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
    for solver in SOLVERS:
        steps = bench.size(2000, 10_000)
        small = {"N": 32, "dt": 15 / steps, "preset": solver, "output": bench.folder / "growth"}
        found = bench.measure(f"growth-{solver}", "growth", steps=steps, overwrite=True, **small)
        yield f"growth over {steps} steps, {solver}", f"{found['late'] / found['early'] - 1:+.2%}"


def largest(bench: Bench) -> Lines:
    for solver in SOLVERS:
        found = bench.window(f"largest-{solver}", N=4096, warm_up=3, steps=5, preset=solver)
        figure = f"{found['seconds_per_step']:.2f} s a step, {sum(found['peaks']) / 2**30:.1f} GiB"
        yield f"N = 4096, {solver}", figure


def traffic(bench: Bench) -> Lines:
    """Counts, not times: more ranks than cores will do."""
    bench.leaf("even start", preset="fast", t_end=2)
    start = bench.snapshot(2, "even start")
    for preset, counts in {"gamg": (16,), "fast": (16, 64)}.items():
        for ranks in bench.size((4,), counts):
            grid = {"N": bench.size(48, 128) * math.isqrt(ranks), "initial": start}
            yield traffic_of(bench, ranks, preset=preset, **grid)


def traffic_of(bench: Bench, ranks: int, **options: Any) -> tuple[str, str]:
    what = f"{ranks} ranks, N = {options['N']}, {options['preset']}"
    found = bench.measure(what, "traffic", ranks, warm_up=8, steps=10, dt=1 / 600, **options)
    return what, (
        f"a step: {found['iterations']:.2f} iterations, {found['messages']:.0f} messages of which "
        f"{found['lines']:.0f} for lines, in {found['exchanges']:.0f} exchanges; "
        f"{found['bytes'] / 1e3:.0f} kB, "
        f"{found['reductions']:.1f} reductions; {found['cold_iterations']} iterations from cold"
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
        yield f"{test}, N = {N}", f"{cost(run)}; then from cold to 1e-6, {' and '.join(counts)}"


def extensions(bench: Bench) -> Lines:
    """A disc against its square, each fed from the centre."""
    source = "exp(-1000*((x-0.5)^2+(y-0.5)^2))"
    common = {"N": bench.size(200, 300), "t_end": 3, "source": source}
    for solver in SOLVERS:
        run = functools.partial(bench.measure, probe="whole_run", preset=solver, **common)
        plain = run(f"square-{solver}")["seconds"]
        disc = run(f"disc-{solver}", domain="0.25-(x-0.5)^2-(y-0.5)^2")["seconds"]
        yield f"a disc, {solver}", f"{disc / plain:.2f}× the square's time"
