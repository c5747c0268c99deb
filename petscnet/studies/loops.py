"""Whether sinks that fluctuate close the tree into a mesh, as they do in discrete networks."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from petscnet.analysis.statistics import estimate
from petscnet.studies.support.figures import draw_network, finish_plot, panels
from petscnet.studies.support.report import Report, Row
from petscnet.studies.support.run import COUNTS, Run, outcomes
from petscnet.studies.support.study import Study

_COLUMNS = 4
_PLOTTED = ("loops", "tips")


def loops(study: Study) -> Report:
    """The ovate leaf with random sinks: mean counts and 95% intervals against their deviation."""
    seeds = study.seeds(study.settings("fluctuating").seed, members=6)
    ensembles = [
        [
            study.plan(
                f"σ = {sigma:g}, seed {seed}", "fluctuating", {"fluctuation": sigma, "seed": seed}
            )
            for seed in seeds
        ]
        for sigma in sorted(study.values("fluctuation", 0.0, 1.0, 2.0, 4.0, 8.0))
    ]
    study.complete(report_failures=True)
    tables = [_members(runs) for runs in ensembles]
    rows = [_means(runs, members) for runs, members in zip(ensembles, tables, strict=True)]
    members = [row for table in tables for row in table]
    return Report(rows, lambda: _draw(ensembles, rows), beside={"members": members})


def _members(runs: list[Run]) -> list[Row]:
    return [
        {"fluctuation": run.settings.fluctuation, "seed": run.settings.seed, **outcome}
        for run, outcome in zip(runs, outcomes(runs), strict=True)
    ]


def _means(runs: list[Run], members: list[Row]) -> Row:
    done = [row for row, run in zip(members, runs, strict=True) if run.is_done]
    first = (done or members)[0]
    row = {"fluctuation": first["fluctuation"], "loads": runs[0].settings.loads}
    row |= {"members": len(done), "status": first["status"], "time": first["time"]}
    for name in ("energy", *COUNTS):
        mean, low, high, *_ = estimate(done, name)
        row |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    return row | {"run": first["run"]}


def _draw(ensembles: list[list[Run]], rows: list[Row]) -> Figure:
    count = len(ensembles) + len(_PLOTTED)
    figure, grid = panels(-(-count // _COLUMNS), min(count, _COLUMNS))
    for axes, runs in zip(grid.flat, ensembles, strict=False):
        draw_network(axes, runs[0])
    for axes, name in zip(grid.flat[len(ensembles) :], _PLOTTED, strict=False):
        _draw_means(axes, [row for row in rows if row[name] is not None], name)
    for axes in grid.flat[count:]:
        axes.remove()
    return figure


def _draw_means(axes: Axes, rows: list[Row], name: str) -> None:
    reach = [(row[f"{name}_high"] or row[name]) - row[name] for row in rows]
    sigmas, means = ([row[column] for row in rows] for column in ("fluctuation", name))
    axes.errorbar(sigmas, means, reach, fmt="o-", capsize=3)
    finish_plot(axes, "mean and 95% interval", "σ", name)
