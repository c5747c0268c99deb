"""How fast the two models part, from matching parameters and the same start."""

import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import petscnet
from petscnet.runtime.errors import InputError
from petscnet.settings.expressions import evaluate, parse_expression
from petscnet.settings.options import Settings
from petscnet.studies.support.figures import finish_plot, panels
from petscnet.studies.support.report import Report
from petscnet.studies.support.run import distances_over_time
from petscnet.studies.support.study import Study

_PRINTED = {
    0.01: 0.0348,
    0.02: 0.0538,
    0.04: 0.0697,
    0.08: 0.0982,
    0.16: 0.1509,
    0.32: 0.2611,
    0.64: 0.5320,
}


def discrepancy(study: Study) -> Report:
    """TestM: the distance between C and m⊗m over time, beside the paper's.

    Overrides of α, γ, c, D and the start are the vector model's, and the tensor's follow by the
    matching rule. The tensor also runs with α = γ, as the paper's semi-discrete equations have it.
    """
    study.need_snapshots()
    study.accept("alpha", "gamma", "c", "D", "initial")
    given = study.settings("test_m_vector")
    matched: dict[str, Any] = petscnet.matching_tensor_parameters(
        alpha=given.alpha, gamma=given.gamma, c=given.c, D=given.D, m=_constant_start(given)
    )
    slipped = matched | {"alpha": matched["gamma"]}
    defaults = {"ksp_rtol": 1e-8, "snapshot_interval": given.t_end / 64 or 1}
    vector = study.plan("vector", "test_m_vector", {"model": "vector"}, defaults)
    tensor = study.plan("tensor", "test_m_tensor", matched, defaults)
    variant = study.plan("tensor with α = γ", "test_m_tensor", slipped, defaults)
    study.complete()

    ours, with_slip = (distances_over_time(run, vector) for run in (tensor, variant))
    shared = [time for time in ours if time in with_slip]
    rows = [
        {
            "time": time,
            "distance": ours[time],
            "distance_alpha_is_gamma": with_slip[time],
            "paper": _PRINTED.get(time),
        }
        for time in _doubling(shared)
    ]
    return Report(rows, lambda: _draw({"petscnet": ours, "petscnet, α = γ": with_slip}))


def _constant_start(settings: Settings) -> tuple[float, float]:
    parts = [part for part in settings.initial or () if isinstance(part, str)]
    if len(parts) != 2 or any(re.search(r"\b[xy]\b", part, re.IGNORECASE) for part in parts):
        raise InputError("-initial: the matching rule needs a constant start. Give m1,m2.")
    origin = np.zeros(())
    m1, m2 = (float(evaluate(parse_expression(part), origin, origin)) for part in parts)
    return m1, m2


def _doubling(times: list[float]) -> list[float]:
    """Those nearest to the last time, its half, its quarter and so on, as in the paper's table."""
    later = times[1:] or times
    wanted = [times[-1] / 2**k for k in range(len(_PRINTED))]
    return sorted({later[np.abs(np.subtract(later, time)).argmin()] for time in wanted})


def _draw(curves: dict[str, dict[float, float]]) -> Figure:
    figure, [[axes]] = panels(1, 1)
    figure.set_size_inches(5, 3.5)
    for label, distances in curves.items():
        axes.plot(list(distances), list(distances.values()), label=label)
    axes.plot(list(_PRINTED), list(_PRINTED.values()), "ks", markerfacecolor="none", label="paper")
    norm = r"$\Vert\,|C| - |m \otimes m|\,\Vert \;/\; \Vert m \otimes m \Vert$"
    finish_plot(axes, "TestM", "$t$", norm)
    return figure
