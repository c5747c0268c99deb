"""Measures petscnet on this machine, as ratios within one run. Run nothing else meanwhile."""

import argparse
import json
import os
import platform
from pathlib import Path

import psutil

from run.benchmark import hosts, release, space
from run.benchmark import sections as flat
from run.benchmark.bench import Bench
from run.benchmark.plots import PLOTS

QUICK = [flat.headline, flat.stock, flat.profile, flat.cells, flat.scaling]
QUICK += [flat.memory, flat.loads, space.space]
FULL = [release.release, release.steady, release.paper, release.accuracy]
FULL += [*QUICK, flat.tolerances, release.start_up, release.writing]
FULL += [flat.largest, flat.traffic, hosts.latency, flat.hard_cases, flat.extensions]
FULL += [space.space_profile, space.space_largest, space.space_traffic]


def main() -> None:
    sections = {section.__name__: section for section in FULL}
    parser = argparse.ArgumentParser(prog="run/bench", description=__doc__)
    parser.add_argument("--full", action="store_true", help="the paper's sizes: about an hour")
    parser.add_argument("--only", nargs="+", choices=sections, help="these sections alone")
    parser.add_argument(
        "--ranks",
        default="1,2",
        type=lambda text: sorted({int(each) for each in text.split(",")}),
        help="rank counts for the scaling; all else runs on the largest (default: 1,2)",
    )
    parser.add_argument("--launcher", default="mpiexec -n", help="what precedes the rank count")
    parser.add_argument("--output", default="bench-results", type=Path, help="where results go")
    given = parser.parse_args()

    folder = given.output.resolve() / ("full" if given.full else "quick")
    folder.mkdir(parents=True, exist_ok=True)
    bench = Bench(given.full, given.ranks, given.launcher, folder)
    machine = {"system": platform.platform(), "cores": psutil.cpu_count(logical=False)}
    report = {"machine": machine, "ranks": given.ranks, "figures": {}}
    results = folder / "results.json"
    for section in [sections[name] for name in given.only or ()] or (FULL if given.full else QUICK):
        print(f"\n{section.__name__} (load {os.getloadavg()[0]:.1f})", flush=True)
        for what, figure in section(bench):
            print(f"  {what:<46} {figure}", flush=True)
            report["figures"].setdefault(section.__name__, []).append([what.strip(), figure])
        results.write_text(json.dumps(report | {"measurements": bench.measurements}, indent=1))
    print(f"\nThe measurements are in {results}")
    for name, draw in PLOTS.items():
        if name in bench.measurements:
            draw(bench.measurements[name], picture := folder / f"{name.replace(' ', '_')}.png")
            print(f"The plot of {name} is {picture}")


main()
