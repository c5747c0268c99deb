"""Convergence in space: each grid against the one half as fine."""

import itertools
import math

from matplotlib.figure import Figure

import petscnet
from petscnet.runtime.errors import InputError
from petscnet.studies.support.figures import finish_plot, panels, plain_log_ticks
from petscnet.studies.support.report import Report, Row
from petscnet.studies.support.run import Run
from petscnet.studies.support.study import Study

_COARSEST = {"A": 20, "B": 25, "C": 20}
_PRINTED = {
    "A": {40: 0.036030, 80: 0.0492860, 160: 0.01454106, 320: 0.00690830, 640: 0.001529779},
    "B": {50: 9.066e-2, 100: 4.625e-2, 200: 1.571e-2, 400: 4.149e-3, 800: 7.347e-4},
    "C": {40: 0.036012, 80: 0.0493010, 160: 0.01456192, 320: 0.00691103, 640: 0.001528055},
}
_AS_PRINTED, _SLIP = "as printed", "α = γ"


def accuracy(study: Study) -> Report:
    """Errors and orders in space for TestA, B and C, beside the paper's.

    -N is a ceiling: each test doubles its coarsest grid for as long as it stays within it. TestB
    also runs with α = γ, as the paper's semi-discrete equations have it.
    """
    study.accept("N", "alpha")
    ladders = {(test, _AS_PRINTED): _plan_ladder(study, test, {}) for test in "ABC"}
    ladders["B", _SLIP] = _plan_ladder(study, "B", {"alpha": study.settings("test_b").gamma})
    study.complete()
    rows = [row for key in sorted(ladders) for row in _errors(*key, ladders[key])]
    return Report(rows, lambda: _draw(rows))


def _plan_ladder(study: Study, test: str, changes: dict[str, float]) -> list[Run]:
    preset, least = f"test_{test.lower()}", 2 * max(_COARSEST.values())
    finest, ny = study.settings(preset).N
    if finest != ny or finest < least:
        raise InputError(f"-N is this study's finest grid. Give one number, {least} or more.")
    sizes = [_COARSEST[test] * 2**k for k in range((finest // _COARSEST[test]).bit_length())]
    name = f"Test{test} with {_SLIP}" if changes else f"Test{test}"
    return [
        study.plan(f"{name}, N = {N}", preset, {"N": N, **changes}, {"ksp_rtol": 1e-8})
        for N in sizes
    ]


def _errors(test: str, parameters: str, ladder: list[Run]) -> list[Row]:
    ours = {
        fine.settings.N[0]: petscnet.distance(coarse.final, fine.final)
        for coarse, fine in itertools.pairwise(ladder)
    }
    return [
        {
            "test": test,
            "parameters": parameters,
            "N": N,
            "error": error,
            "order": _order(ours, N),
            "paper_error": _PRINTED[test].get(N),
            "paper_order": _order(_PRINTED[test], N),
        }
        for N, error in ours.items()
    ]


def _order(errors: dict[int, float], N: int) -> float | None:
    coarse, fine = errors.get(N // 2), errors.get(N)
    return math.log2(coarse / fine) if coarse and fine else None


def _draw(rows: list[Row]) -> Figure:
    figure, grid = panels(1, 3)
    for axes, test in zip(grid.flat, "ABC", strict=True):
        for parameters, label in ((_AS_PRINTED, "petscnet"), (_SLIP, f"petscnet, {_SLIP}")):
            errors = {
                row["N"]: row["error"]
                for row in rows
                if (row["test"], row["parameters"]) == (test, parameters)
            }
            if errors:
                axes.loglog(list(errors), list(errors.values()), "o-", label=label)
        sizes, printed = list(_PRINTED[test]), list(_PRINTED[test].values())
        axes.loglog(sizes, printed, "ks--", markerfacecolor="none", linewidth=1, label="paper")
        guide = [2.5 * printed[-2] * (sizes[-2] / N) ** 2 for N in sizes[-3:]]
        axes.loglog(sizes[-3:], guide, ":", color="0.5", label="second order")
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
        plain_log_ticks(axes.yaxis)
        finish_plot(axes, f"Test{test}", "$N$", "relative error")
    return figure
