"""Measures petscnet on this machine, as ratios within one run. Run nothing else meanwhile."""

import argparse
import json
import os
import platform
from pathlib import Path
from typing import Any

import psutil

from run.benchmark.sections import FULL, QUICK, Bench


def main() -> None:
    sections = {section.__name__: section for section in FULL}
    parser = argparse.ArgumentParser(prog="run/bench", description=__doc__)
    parser.add_argument("--full", action="store_true", help="the paper's sizes: 40 minutes")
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
    if "scaling" in bench.measurements:
        draw_scaling(bench.measurements["scaling"], folder / "scaling.png")
        print(f"The scaling plot is {folder / 'scaling.png'}")


def draw_scaling(curves: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    ranks, figure = curves["ranks"], Figure(figsize=(9, 3.6), layout="constrained")
    kinds = [kind for kind in curves if kind != "ranks"]
    for axes, kind in zip(figure.subplots(1, len(kinds)), kinds, strict=True):
        is_strong = kind.startswith("strong")
        axes.plot(ranks, [n / ranks[0] if is_strong else 1 for n in ranks], "k:", label="ideal")
        for solver, speeds in curves[kind].items():
            axes.plot(ranks, speeds, "o-", label=solver)
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, map(str, ranks))
        axes.set(title=kind, xlabel="ranks", ylabel="speed-up" if is_strong else "efficiency")
        if is_strong:
            axes.set_yscale("log", base=2)
            axes.yaxis.set_major_formatter("{x:g}")
        else:
            axes.set_ylim(0, None)
        axes.legend()
    figure.savefig(path, dpi=130)


main()
