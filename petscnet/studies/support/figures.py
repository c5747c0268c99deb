"""The panels of the studies' figures. They are drawn on one rank, from coarsened fields."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from petscnet.analysis.pictures import draw_modulus, modulus_label, peak_of
from petscnet.analysis.preview import Preview, read_coarse, read_preview
from petscnet.studies.support.run import Run

_PANEL_INCHES = (3.6, 2.9)
_PANEL_PIXELS = 600
_TITLE_LETTERS = 36
_FULL_INK = 0.5  # of the peak
_BLUE_INK = np.array([0.9, 0.45, 0.0])  # the red, green and blue that it absorbs


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    """A figure, and its axes indexed [row, column]."""
    size = (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw={"wspace": 0.08})
    return figure, np.asarray(grid)


def preview(run: Run) -> Preview:
    return read_preview(run.final, _PANEL_PIXELS)


def draw_network(axes: Axes, run: Run) -> None:
    """The final modulus under the run's label, or a mark that the run failed."""
    if run.is_done:
        state = read_coarse(run.final, max_side=_PANEL_PIXELS)
        draw_modulus(axes, state.values, state.size, label=modulus_label(state.model))
    else:
        axes.text(0.5, 0.5, "failed", color="firebrick", size="large", ha="center", va="center")
        axes.set(xticks=[], yticks=[], aspect="equal", facecolor="0.93")
    axes.set_title(textwrap.fill(run.label, _TITLE_LETTERS), size="medium", parse_math=False)


def from_the_front(field: np.ndarray) -> np.ndarray:
    """In three dimensions, the greatest value along y. It is NaN where all are."""
    return np.fmax.reduce(field, axis=1) if field.ndim == 3 else field


def draw_overlay(axes: Axes, one: np.ndarray, other: np.ndarray, size: tuple[float, ...]) -> None:
    """Two moduli on one grid, in blue and in orange. Where they agree the inks add up to grey."""
    one, other = from_the_front(one), from_the_front(other)
    peak = max(peak_of(one), peak_of(other), 1e-100)
    blue, orange = (
        np.sqrt(np.clip(np.nan_to_num(each) / (_FULL_INK * peak), 0, 1))[..., np.newaxis]
        for each in (one, other)
    )
    colours = 1 - blue * _BLUE_INK - orange * (0.9 - _BLUE_INK)
    colours[np.isnan(one) & np.isnan(other)] = 0.93
    axes.imshow(colours.clip(0, 1), origin="lower", extent=(0, size[0], 0, size[-1]))
    axes.set(xticks=[], yticks=[])


def contact_sheet(runs: Sequence[Run], columns: int) -> Figure:
    figure, grid = panels(math.ceil(len(runs) / columns), columns)
    for axes, run in zip(grid.flat, runs, strict=False):
        draw_network(axes, run)
    for axes in grid.flat[len(runs) :]:
        axes.remove()
    return figure


def plain_log_ticks(axis: Axis) -> None:
    """0.01, 0.03, 0.1: over a decade or two, Matplotlib's own labels run into each other."""
    axis.set_major_locator(LogLocator(subs=(1, 3)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def finish_plot(axes: Axes, title: str, xlabel: str, ylabel: str) -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.set_title(title, size="medium")
    axes.grid(True, alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small")
