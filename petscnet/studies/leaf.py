"""The paper's leaf."""

from matplotlib.figure import Figure

from petscnet.analysis.pictures import draw_energy, draw_flux
from petscnet.store.contents import read_energy
from petscnet.studies.support.figures import draw_network, panels, preview
from petscnet.studies.support.report import Report
from petscnet.studies.support.run import Run
from petscnet.studies.support.study import Study


def leaf(study: Study) -> Report:
    """TestD: the modulus, the flux and the energy, for m and for C."""
    models = study.values("model", "vector", "tensor")
    runs = [study.plan(f"{model} model", "test_d", {"model": model}) for model in models]
    study.complete()
    rows = [{"model": run.settings.model, **run.outcome()} for run in runs]
    return Report(rows, lambda: _draw(runs))


def _draw(runs: list[Run]) -> Figure:
    figure, grid = panels(len(runs), 3)
    for (modulus, flux, energy), run in zip(grid, runs, strict=True):
        state = preview(run)
        draw_network(modulus, run)
        draw_flux(flux, state.flux, state.size)
        draw_energy(energy, *read_energy(run.folder / "history.csv"))
    return figure
