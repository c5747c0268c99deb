"""Whether patchy sinks close the tree into a mesh, and whether that mesh is the equation's."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from petscnet.analysis.statistics import estimate
from petscnet.settings.growth import Growth
from petscnet.studies.support.figures import draw_network, finish_plot, panels
from petscnet.studies.support.report import Report, Row
from petscnet.studies.support.run import COUNTS, Run, outcomes
from petscnet.studies.support.study import Study

# The preset's leaf before it is fully grown, with as many cells to a vein and finer patches.
_YOUNG = {"N": 480, "growth": "0.3*3^min(0,max(-1,(t-11)/8))", "t_end": 12, "tolerance": 3e-3}
_YOUNG |= {"loads": 16}
_FINER, _TIGHTER = 1.5, 3


def loops(study: Study) -> Report:
    """A young reticulate leaf's mean counts against the sinks' deviation, with and without growth.

    The last ensemble is repeated on a finer grid, and at a tighter tolerance.
    """
    given = study.settings("reticulate", _YOUNG)
    seeds, size = study.seeds(given.seed, members=4), Growth(given.growth, given.t_end).largest()
    study.accept("growth", "N", "tolerance")
    sigmas = sorted(study.values("fluctuation", 0.0, 8.0, 16.0, 24.0))
    kinds: dict[str, dict[str, Any]] = {
        "no growth": {"growth": size},
        "growth": {},
        "finer grid": {"N": [round(_FINER * n) for n in given.N]},
        "tighter tolerance": {"tolerance": given.tolerance / _TIGHTER},
    }
    cases = [(kind, sigma) for kind in [*kinds][:2] for sigma in sigmas]
    cases += [(kind, sigmas[-1]) for kind in [*kinds][2:]]

    def plan(kind: str, sigma: float, seed: int) -> Run:
        varied = kinds[kind] | {"fluctuation": sigma, "seed": seed}
        return study.plan(f"{kind}, σ = {sigma:g}, seed {seed}", "reticulate", varied, _YOUNG)

    ensembles = {case: [plan(*case, seed) for seed in seeds] for case in cases}
    study.complete(report_failures=True)
    tables = {case: _members(*case, runs) for case, runs in ensembles.items()}
    rows = [_means(runs, tables[case]) for case, runs in ensembles.items()]
    members = [row for table in tables.values() for row in table]
    firsts = [runs[0] for runs in ensembles.values()][:-2]
    return Report(rows, lambda: _draw(firsts, rows), beside={"members": members})


def _members(kind: str, sigma: float, runs: list[Run]) -> list[Row]:
    return [
        {"case": kind, "fluctuation": sigma, "seed": run.settings.seed, **outcome}
        for run, outcome in zip(runs, outcomes(runs), strict=True)
    ]


def _means(runs: list[Run], members: list[Row]) -> Row:
    done = [row for row, run in zip(members, runs, strict=True) if run.is_done]
    first = (done or members)[0]
    row = {name: first[name] for name in ("case", "fluctuation")} | {
        "loads": runs[0].settings.loads
    }
    row |= {"members": len(done), "status": first["status"], "time": first["time"]}
    for name in ("energy", *COUNTS):
        mean, low, high, *_ = estimate(done, name)
        row |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    return row | {"run": first["run"]}


def _draw(firsts: list[Run], rows: list[Row]) -> Figure:
    figure, grid = panels(2, len(firsts) // 2 + 1)
    for axes, run in zip(grid[:, :-1].flat, firsts, strict=True):
        draw_network(axes, run)
    for axes, name in zip(grid[:, -1], ("loops", "total_length"), strict=True):
        _draw_means(axes, [row for row in rows if row[name] is not None], name)
    return figure


def _draw_means(axes: Axes, rows: list[Row], name: str) -> None:
    for kind in dict.fromkeys(row["case"] for row in rows):
        own = [row for row in rows if row["case"] == kind]
        reach = [(row[f"{name}_high"] or row[name]) - row[name] for row in own]
        sigmas, means = ([row[column] for row in own] for column in ("fluctuation", name))
        axes.errorbar(sigmas, means, reach, fmt="o-", capsize=3, label=kind)
    finish_plot(axes, "mean and 95% interval", "σ", name.replace("_", " "))
