"""Whether sinks that fluctuate close the tree into a mesh, as they do in discrete networks."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from petscnet.studies.support.figures import draw_network, finish_plot, panels
from petscnet.studies.support.report import Report, Row
from petscnet.studies.support.run import Run
from petscnet.studies.support.study import Study

_COLUMNS = 3


def loops(study: Study) -> Report:
    """The ovate leaf with random sinks: the number of loops against their fluctuation σ."""
    runs = [
        study.plan(f"σ = {sigma:g}", "fluctuating", {"fluctuation": sigma})
        for sigma in sorted(study.values("fluctuation", 0.0, 1.0, 2.0, 4.0, 8.0))
    ]
    study.complete(report_failures=True)
    rows = [
        {"fluctuation": run.settings.fluctuation, "loads": run.settings.loads, **run.outcome()}
        for run in runs
    ]
    return Report(rows, lambda: _draw(runs, rows))


def _draw(runs: list[Run], rows: list[Row]) -> Figure:
    figure, grid = panels(len(runs) // _COLUMNS + 1, min(len(runs) + 1, _COLUMNS))
    for axes, run in zip(grid.flat, runs, strict=False):
        draw_network(axes, run)
    plot, *spare = grid.flat[len(runs) :]
    for axes in spare:
        axes.remove()
    counts = {row["fluctuation"]: row["loops"] for row in rows if row["loops"] is not None}
    plot.plot(list(counts), list(counts.values()), "o-", clip_on=False)
    plot.set_ylim(0, 1.1 * max([1, *counts.values()]))
    plot.yaxis.set_major_locator(MaxNLocator(integer=True))
    finish_plot(plot, f"{rows[0]['loads']} loads", "σ", "loops")
    return figure
