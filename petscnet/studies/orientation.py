"""Whose network it is: one leaf, turned against the grid, must grow the same veins."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from scipy import ndimage

from petscnet.analysis.preview import read_preview
from petscnet.inputs.noise import noise_length
from petscnet.inputs.random_fields import NOISE, gaussian
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.studies.support.figures import draw_overlay, finish_plot, panels, plain_log_ticks
from petscnet.studies.support.report import Report, Row
from petscnet.studies.support.run import Run, shared_out
from petscnet.studies.support.study import Study

_ANGLES = (0, 20, 45)
_GRIDS = (1 / 3, 2 / 3, 1)  # of -N
_DEFAULTS = {"N": 600, "c": 20, "r": 0.002, "gamma": 0.7, "t_end": 6, "noise": 0.05, "seed": 0}
_DEFAULTS |= {"tolerance": 3e-4}
_MOST_PIXELS = 2000

Case = tuple[float, int, int]  # the noise, N and the angle


@dataclass(frozen=True)
class TurnedNoise:
    """exp(a·g), with g turned about the middle of the square."""

    amplitude: float
    length: float
    seed: int
    degrees: float

    def __call__(self, x: Array, y: Array) -> Array:
        (xs, i), (ys, j) = (np.unique(each - 0.5, return_inverse=True) for each in (x, y))
        g = gaussian((xs, ys), self.length, self.seed, NOISE, math.radians(self.degrees))
        return np.exp(self.amplitude * g)[j, i].reshape(np.shape(x))


def orientation(study: Study) -> Report:
    """An elliptic leaf turned by 20° and 45°, on three grids: the distance to the unturned one.

    -N is the finest grid. The noise is turned with the leaf.
    """
    study.accept("N", "noise")
    given = study.settings("fast", _DEFAULTS)
    if given.N[0] != given.N[1] or given.N[0] < 24:
        raise InputError("-N is this study's finest grid. Give one number, 24 or more.")
    runs: dict[Case, Run] = {}
    for noise in dict.fromkeys([0.0, given.noise]):
        for N in (round(share * given.N[0]) for share in _GRIDS):
            for angle in _ANGLES:
                start = TurnedNoise(noise, noise_length(given), given.seed, angle)
                runs[noise, N, angle] = study.plan(
                    f"noise {noise:g}, N = {N}, {angle}°",
                    "fast",
                    {"N": N, "noise": 0, "model": "tensor", "size": 1, **_leaf(angle)},
                    _DEFAULTS,
                    functions={"initial": (start, "0", start) if noise else ("1", "0", "1")},
                )
    study.complete()

    def row(case: Case) -> Row:
        (noise, N, angle), run = case, runs[case]
        upright, turned = (np.nan_to_num(_turned_back(runs[noise, N, a], a)) for a in (0, angle))
        distance = float(np.linalg.norm(turned - upright) / np.linalg.norm(upright))
        about = {"noise": noise, "N": N, "angle": angle, "distance": distance if angle else None}
        return about | {"energy": run.summary["energy"], "run": run.folder.name}

    rows = shared_out(MPI.COMM_WORLD, row, [*runs])
    return Report(rows, lambda: _draw(runs, rows))


def _leaf(degrees: float) -> dict[str, str]:
    """Upright at 0°, with its stalk at the bottom."""
    cos, sin = (f"({f(math.radians(degrees)):.15g})" for f in (math.cos, math.sin))
    across, along = f"({cos}*(x-0.5)+{sin}*(y-0.5))", f"({cos}*(y-0.5)-{sin}*(x-0.5))"
    return {
        "domain": f"1-({along}/0.49)^2-({across}/0.3)^2",
        "source": f"exp(-1000*(({along}+0.42)^2+{across}^2))",
    }


def _turned_back(run: Run, degrees: float) -> Array:
    """The modulus, by cubic splines, and NaN outside the leaf."""
    state = read_preview(run.final, _MOST_PIXELS)
    modulus = ndimage.rotate(np.nan_to_num(state.modulus), degrees, reshape=False)
    return np.where(ndimage.rotate(state.mask, degrees, reshape=False, order=0), modulus, np.nan)


def _draw(runs: dict[Case, Run], rows: list[Row]) -> Figure:
    noises, finest = sorted({noise for noise, _, _ in runs}), max(N for _, N, _ in runs)
    cases = [(noise, finest, angle) for noise in noises for angle in _ANGLES[1:]]
    distances = {(row["noise"], row["N"], row["angle"]): row["distance"] for row in rows}
    figure, [[*pictures, plot]] = panels(1, len(cases) + 1)
    figure.set_size_inches(2.3 * len(cases) + 3.6, 3.9)
    plot.get_gridspec().set_width_ratios([1] * len(cases) + [1.45])
    for axes, (noise, N, angle) in zip(pictures, cases, strict=True):
        upright, turned = (_turned_back(runs[noise, N, a], a) for a in (0, angle))
        draw_overlay(axes, upright, turned, (1, 1))
        axes.set(xlim=(0.18, 0.82), xlabel=f"{distances[noise, N, angle]:.1%} apart")
        axes.set_title(f"{_name(noise)}\n0° in blue, {angle}° in orange", size="medium")
        sizes = sorted({N for _, N, _ in runs})
        style = f"C{2 if noise else 3}{'o-' if angle == _ANGLES[1] else 's--'}"
        errors = [distances[noise, size, angle] for size in sizes]
        plot.loglog(sizes, errors, style, label=f"{_name(noise)}, {angle}°")
    plot.set_xticks(sizes, map(str, sizes))
    plot.set_xticks([], minor=True)
    plain_log_ticks(plot.yaxis)
    finish_plot(plot, "distance to the unturned leaf", "$N$", "")
    return figure


def _name(noise: float) -> str:
    return f"{noise:.0%} noise" if noise else "no noise"
