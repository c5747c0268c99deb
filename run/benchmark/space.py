"""What the benchmark asks of three dimensions, with `fast` and while veins form."""

from typing import Any

from run.benchmark.bench import Bench, Lines
from run.benchmark.sections import profile_of, traffic_of


def space(bench: Bench) -> Lines:
    N, cube = bench.size(48, 128), _forming(bench, domain="1")
    flat = {"N": round(N**1.5), "preset": "fast", "warm_up": cube["warm_up"], "steps": 12}
    jobs = [flat, cube | {"N": N}, cube | {"N": N, "ranks": 1}, _forming(bench) | {"N": N}]
    flat, box, serial, organ = bench.in_turn("space", jobs)
    ratio = box["seconds_per_cell"] / flat["seconds_per_cell"]
    yield f"{N}³ against as many cells in 2D", f"{ratio:.2f}× the time; {_step(box)}; {_step(flat)}"
    ratio = serial["seconds_per_step"] / box["seconds_per_step"]
    yield f"  {bench.ranks[-1]} ranks against 1", f"{ratio:.2f}× the speed"
    ratio = organ["seconds_per_step"] / box["seconds_per_step"]
    yield "  the organ against its box", f"{ratio:.2f}× the time, {organ['filled']:.2f}× the cells"
    yield "  peak memory", f"{sum(box['peaks']) / N**3:.0f} bytes a cell"
    for sizes in bench.size([(23, 53)], [(72, 156), (73, 157)]):
        small, large = bench.in_turn(f"cells {sizes}", [cube | {"N": n} for n in sizes])
        ratio = large["seconds_per_cell"] / small["seconds_per_cell"]
        figure = f"{ratio:.2f}× the time per cell and step; {_step(large)}; {_step(small)}"
        yield f"{sizes[1]}³ against {sizes[0]}³", figure


def space_profile(bench: Bench) -> Lines:
    cube = _forming(bench, domain="1") | {"N": bench.size(48, 128), "steps": 20}
    del cube["warm_up"]
    yield from profile_of(bench, f"a step at {cube['N']}³", **cube)


def space_largest(bench: Bench) -> Lines:
    brief = {"N": 256, "warm_up": 4, "steps": 2, "output": bench.folder / "256", "overwrite": True}
    found = bench.window("256³", **_forming(bench, domain="1") | brief, snapshot_interval=0)
    peak = sum(found["peaks"])
    size = f"{peak / 2**30:.1f} GiB, {peak / 256**3:.0f} bytes a cell"
    yield "256³, with output", f"{found['seconds_per_step']:.1f} s a step, {size}"


def space_traffic(bench: Bench) -> Lines:
    for side in bench.size((2,), (4,)):
        cube = _forming(bench, domain="1") | {"N": 24 * side}
        del cube["warm_up"], cube["steps"]
        yield traffic_of(bench, side**3, **cube)


def _forming(bench: Bench, **options: Any) -> dict[str, Any]:
    """The options of a `window` from t = 3."""
    key, organ = f"organ {len(options)}", {"preset": "organ", "tolerance": 1e-3, **options}
    bench.leaf(key, N=bench.size(32, 64), t_end=3, **organ)
    start = {"initial": bench.folder / key / "final.h5", "noise": 0}
    return organ | start | {"warm_up": 8, "steps": 12}


def _step(window: dict[str, Any]) -> str:
    return f"{window['seconds_per_cell'] * 1e9:.0f} ns and {window['iterations']:.1f} iterations"
