"""One network is one sample: the same problem under many seeds."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from petscnet.analysis.network.comparison import among
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.reading import as_threshold
from petscnet.analysis.network.segmentation import Threshold, find_veins
from petscnet.analysis.network.sources import Fields
from petscnet.analysis.statistics import estimate
from petscnet.runtime.errors import InputError
from petscnet.runtime.resampling import coarsened
from petscnet.studies.support import networks
from petscnet.studies.support.figures import draw_network, from_the_front, panels
from petscnet.studies.support.report import Report
from petscnet.studies.support.run import Run
from petscnet.studies.support.study import Study

_DEFAULTS = {"noise": 0.05}
_MAP_PIXELS = {2: 800, 3: 128}  # along a side, by dimension
_SHOWN = 3


def ensemble(study: Study) -> Report:
    """Your own problem under many seeds: means with 95% intervals, and where veins pass."""
    given = study.settings(None, _DEFAULTS)
    if not (given.noise or given.nudge or given.fluctuation):
        raise InputError("with -noise 0 all members are the same run. Give -noise 0.05.")
    networks.check(study.request)
    runs = [
        study.plan(f"seed {seed}", None, {"seed": seed}, _DEFAULTS)
        for seed in study.seeds(given.seed, members=8)
    ]
    study.complete(report_failures=True)
    outcomes, comparisons = networks.tabulate(study, runs)
    rows = [
        {"seed": run.settings.seed, **outcome, "cause": run.summary.get("cause")}
        for run, outcome in zip(runs, outcomes, strict=True)
    ]
    done = [row for row, run in zip(rows, runs, strict=True) if run.is_done]
    names = ("energy", *networks.TABULATED)
    means = [{"measure": name, **estimate(done, name)._asdict()} for name in names]
    if comparisons:
        means = [means[0] | {"real": None, "is_typical": None}, *among(comparisons, names[1:])]
    threshold = as_threshold(study.request.network.get("threshold"))
    return Report(
        rows, lambda: _draw(runs, threshold), beside={"means": means}, shown=(means, rows)
    )


def vein_frequency(runs: list[Run], threshold: Threshold | None = None) -> np.ndarray:
    """The share of the runs that have a vein in each pixel; NaN outside the domain."""
    passes = np.zeros(())
    for run in runs:
        raster = Raster(Fields(run.final))
        shape = coarsened(raster.shape, _MAP_PIXELS[raster.dimension])
        passes = passes + find_veins(raster, threshold).bits.shares(shape)
    centres = raster.frame.coarsened(raster.shape, shape).centres(shape)
    return np.where(raster.overview.region.share_at(centres) > 0.5, passes / len(runs), np.nan)


def _draw(runs: list[Run], threshold: Threshold | None) -> Figure:
    shown, done = runs[:_SHOWN], [run for run in runs if run.is_done]
    figure, [[chart, *examples]] = panels(1, 1 + len(shown))
    for axes, run in zip(examples, shown, strict=True):
        draw_network(axes, run)
    chart.set_title(f"how often a vein passes, in {len(done)} runs", size="medium")
    if done:
        width, *depth, height = done[0].settings.size
        image = chart.imshow(
            from_the_front(vein_frequency(done, threshold)), "viridis", vmin=0, vmax=1,
            origin="lower", extent=(0, width, 0, height),
        )  # fmt: skip
        chart.set(xlabel="$x$", ylabel="$z$" if depth else "$y$")
        bar = chart.inset_axes((1.03, 0, 0.05, 1))
        figure.colorbar(image, cax=bar, format=PercentFormatter(1))
    return figure
