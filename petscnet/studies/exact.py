"""Convergence toward steady states that no solver produced."""

import math

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import petscnet
from petscnet.runtime.errors import InputError
from petscnet.studies.exact_solutions import CASES
from petscnet.studies.support.execution import without_warnings
from petscnet.studies.support.figures import finish_plot, panels, plain_log_ticks
from petscnet.studies.support.report import Report, Row
from petscnet.studies.support.run import Run, shared_out
from petscnet.studies.support.study import Study

# With a looser -ksp_rtol, the energy's noise stops the tensor's steps short of the steady state.
DEFAULTS = {"t_end": 100, "steady_tolerance": 1e-6, "dt": 0.01, "ksp_rtol": 1e-9}
_MODELS = ("scalar", "tensor")

Ladder = tuple[str, float, str]  # the case, γ and the model


def exact(study: Study) -> Report:
    """Errors against exact steady states and energies, for the scalar and the tensor model.

    -N is the finest of three grids. The ball has half as many cells a side.
    """
    study.accept("N")
    finest, *others = set(study.settings("fast", {"N": 64}).N)
    if others or finest % 32:
        raise InputError("-N is this study's finest grid. Give one number, a multiple of 32.")
    models, gammas = study.values("model", *_MODELS), study.values("gamma")
    if not set(models) <= set(_MODELS) or min(gammas, default=1) < 1:
        raise InputError("the exact states need -model scalar or tensor, and -gamma 1 or more.")
    ladders = {
        (name, gamma, model): [
            study.plan(
                f"{name}, γ = {gamma:g}, {model}, N = {N}",
                "fast",
                {"model": model, "gamma": gamma, **case.options(N)},
                DEFAULTS,
            )
            for N in (finest // case.coarser // k for k in (4, 2, 1))
        ]
        for name, case in CASES.items()
        for gamma in map(float, gammas or case.gammas)
        if len(case.gammas) > 1 or gamma in case.gammas
        for model in models
    }
    with without_warnings(about="the veins are"):  # these states have none
        study.complete()
    tables = shared_out(MPI.COMM_WORLD, lambda key: _errors(key, ladders[key]), list(ladders))
    rows = [row for table in tables for row in table]
    return Report(rows, lambda: _draw(tables, ladders), shown=[list(map(_summary, tables))])


def _errors(ladder: Ladder, runs: list[Run]) -> list[Row]:
    name, gamma, model = ladder
    energy, rows = CASES[name].energy(gamma), []
    for run in runs:
        found, wanted = _moduli(name, run)
        rows.append(
            {"case": name, "gamma": gamma, "model": model, "N": run.settings.N[0]}
            | {"exact_energy": energy, "energy_error": abs(run.summary["energy"] / energy - 1)}
            | {"modulus_error": float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))}
            | {key: run.summary[key] for key in ("energy", "status", "time")}
            | {"run": run.folder.name}
        )
    return rows


def _moduli(name: str, run: Run) -> tuple[np.ndarray, ...]:
    """The run's, and the exact one at the cells' centres."""
    with petscnet.load(run.final) as state:
        found = state.modulus.values
        centres = np.ix_(*(state[axis].values for axis in state.modulus.dims))[::-1]
    return found, CASES[name].modulus(run.settings.gamma, *centres)


def _summary(rows: list[Row]) -> Row:
    """The finest grid, with the mean orders since the coarsest."""
    first, last = rows[0], rows[-1]
    summary = {name: last[name] for name in ("case", "gamma", "model", "N")}
    summary |= {name: f"{last[name]:.6f}" for name in ("exact_energy", "energy")}
    for name in ("energy", "modulus"):
        before, now = first[f"{name}_error"], last[f"{name}_error"]
        order = math.log(before / now) / math.log(last["N"] / first["N"])
        summary |= {f"{name}_error": f"{now:.1e}", f"{name}_order": f"{order:.1f}"}
    return summary


def _draw(tables: list[list[Row]], ladders: dict[Ladder, list[Run]]) -> Figure:
    names = list(dict.fromkeys(name for name, _, _ in ladders))
    gammas = list(dict.fromkeys(gamma for _, gamma, _ in ladders))
    figure, grid = panels(3, len(names))
    lines = {}
    for ((name, gamma, model), runs), rows in zip(ladders.items(), tables, strict=True):
        profile, *errors = grid[:, names.index(name)]
        colour, marker = f"C{gammas.index(gamma)}", "o" if model == "scalar" else "x"
        style = {"color": colour, "marker": marker, "markerfacecolor": "none", "linewidth": 1}
        found, wanted = _moduli(name, runs[-1])
        middle = tuple(count // 2 for count in found.shape[:-1])
        along = runs[-1].settings.size[0] * (np.arange(found.shape[-1]) + 0.5) / found.shape[-1]
        profile.plot(along, wanted[middle], color=colour, linewidth=1)
        profile.plot(along, found[middle], linestyle="", markersize=3.5, **style)
        finish_plot(profile, f"{name}: exact, and $N$ = {rows[-1]['N']}", "$x$", "modulus")
        sizes = [row["N"] for row in rows]
        for axes, what in zip(errors, ("modulus", "energy"), strict=True):
            axes.loglog(sizes, [row[f"{what}_error"] for row in rows], **style)
            axes.set_xticks(sizes, map(str, sizes))
            axes.set_xticks([], minor=True)
            plain_log_ticks(axes.yaxis)
            finish_plot(axes, "", "$N$", f"error of the {what}")
        lines[f"γ = {gamma:g}, {model}"] = errors[0].lines[-1]
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=6, frameon=False)
    return figure
