"""Whether the vector model forgets its start."""

from matplotlib.figure import Figure

from petscnet.studies.support.figures import draw_network, finish_plot, panels, plain_log_ticks
from petscnet.studies.support.report import Report
from petscnet.studies.support.run import Run, distances_over_time
from petscnet.studies.support.study import Study, preset_options

_STARTS = {
    "(1, √2)": "start_skew_vector",
    "(5, 5)": "start_strong_vector",
    "(f, f)": "start_ridge_vector",
}
_FIRST, *_OTHERS = _STARTS

# The distance by time, for each γ and start.
Curves = dict[tuple[float, str], dict[float, float]]


def steady_states(study: Study) -> Report:
    """The vector TestD from three starts: the distance of m to that from (1, √2), over time."""
    study.need_snapshots()
    runs = {gamma: _plan_starts(study, gamma) for gamma in study.values("gamma", 1.75, 0.75)}
    study.complete()
    curves = {
        (gamma, start): distances_over_time(by_start[start], by_start[_FIRST], of="components")
        for gamma, by_start in runs.items()
        for start in _OTHERS
    }
    rows = [
        {"time": time, **{_label(*case): curve.get(time) for case, curve in curves.items()}}
        for time in sorted({time for curve in curves.values() for time in curve})
    ]
    return Report(rows, lambda: _draw(runs, curves))


def _label(gamma: float, start: str) -> str:
    return f"γ = {gamma:g}, m⁰ = {start}"


def _plan_starts(study: Study, gamma: float) -> dict[str, Run]:
    defaults = {"snapshot_interval": study.settings("test_d").t_end / 15 or 1}
    if gamma > 1:  # the distances keep falling, and must not end on the solver's error
        defaults["ksp_rtol"] = 1e-5
    return {
        start: study.plan(
            _label(gamma, start), "test_d", {**preset_options(preset), "gamma": gamma}, defaults
        )
        for start, preset in _STARTS.items()
    }


def _draw(runs: dict[float, dict[str, Run]], curves: Curves) -> Figure:
    figure, grid = panels(len(runs), len(_STARTS) + 1)
    for (*networks, plot), (gamma, by_start) in zip(grid, runs.items(), strict=True):
        for axes, run in zip(networks, by_start.values(), strict=True):
            draw_network(axes, run)
        for start in _OTHERS:
            curve = curves[gamma, start]
            plot.semilogy(list(curve), list(curve.values()), ".-", label=f"m⁰ = {start}")
        plain_log_ticks(plot.yaxis)
        finish_plot(plot, f"γ = {gamma:g}", "$t$", f"distance to m from {_FIRST}")
    return figure
