"""What accuracy in time costs, with fixed steps and with error control."""

from matplotlib.figure import Figure

from petscnet.studies.support.figures import finish_plot, panels, plain_log_ticks
from petscnet.studies.support.report import Report, Row
from petscnet.studies.support.run import Run
from petscnet.studies.support.study import Study

# Beyond t = 2 the tensor's network amplifies round-off, and no run converges to another.
_DEFAULTS = {"N": 200, "t_end": 2, "stencil": "symmetric", "ksp_rtol": 1e-6}
_TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
_REFERENCE_MARGIN = 100
_CONTROLS = {"adi": ("dt", "Δt"), "adaptive": ("tolerance", "tolerance")}


def time_accuracy(study: Study) -> Report:
    """TestD at t = 2: the error in time against wall time, for both schemes.

    The reference is an adaptive run at a hundredth of the least tolerance.
    """
    given = study.settings("test_d", _DEFAULTS)
    h = min(side / cells for side, cells in zip(given.size, given.N, strict=True))
    values = {
        "adi": study.values("dt", *(h / 2**k for k in range(5))),
        "adaptive": study.values("tolerance", *_TOLERANCES),
    }
    schemes = study.values("scheme", *_CONTROLS)
    converged = {"scheme": "adaptive", "tolerance": min(values["adaptive"]) / _REFERENCE_MARGIN}
    reference = study.plan("reference", "test_d", converged, _DEFAULTS | {"ksp_rtol": 1e-9})
    runs = [_plan(study, scheme, value) for scheme in schemes for value in values[scheme]]
    study.complete(report_failures=True)
    if not reference.is_done:
        study.raise_failures()
    rows = [_row(run, reference) for run in runs]
    return Report(rows, lambda: _draw(rows, reference))


def _plan(study: Study, scheme: str, value: float) -> Run:
    option, symbol = _CONTROLS[scheme]
    varied = {"scheme": scheme, option: value}
    return study.plan(f"{scheme}, {symbol} = {value:g}", "test_d", varied, _DEFAULTS, timed=True)


def _row(run: Run, reference: Run) -> Row:
    is_fixed = run.settings.scheme == "adi"
    return {
        "scheme": run.settings.scheme,
        "dt": run.settings.dt if is_fixed else None,
        "tolerance": None if is_fixed else run.settings.tolerance,
        "error": run.distance_to(reference),
        **{name: run.summary.get(name) for name in ("status", "steps", "seconds", "ranks")},
        "run": run.folder.name,
    }


def _draw(rows: list[Row], reference: Run) -> Figure:
    figure, [[axes]] = panels(1, 1)
    figure.set_size_inches(5.5, 4)
    for colour, (scheme, (option, symbol)) in enumerate(_CONTROLS.items()):
        points = {
            row[option]: (row["seconds"], row["error"])
            for row in rows
            if row["scheme"] == scheme and row["error"]
        }
        if points:
            seconds, errors = zip(*(points[value] for value in sorted(points)), strict=True)
            axes.loglog(
                seconds, errors, f"C{colour}o-", label=f"{scheme}, marked with its {symbol}"
            )
        for value, point in points.items():
            style = {"color": f"C{colour}", "size": "x-small", "textcoords": "offset points"}
            axes.annotate(f"{value:.2g}", point, xytext=(5, 4), **style)
    axes.margins(0.13)
    plain_log_ticks(axes.xaxis)
    plain_log_ticks(axes.yaxis)
    (nx, ny), time = reference.settings.N, reference.summary["time"]
    finish_plot(axes, f"{nx}×{ny} cells", "wall time (s)", f"relative error at $t$ = {time:g}")
    return figure
