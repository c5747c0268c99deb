"""The modulus, the flux and the energy: drawn on the caller's axes, or saved as a picture."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FixedLocator, NullLocator, StrMethodFormatter
from numpy.typing import ArrayLike

from petscnet.models import model_named
from petscnet.store.atomic import replacing

# The colours are logarithmic over this ratio below the peak, and linear from there down to zero.
_LOGARITHMIC_RANGE = 200
_PRINT_DPI = 300


def draw_modulus(
    axes: Axes,
    modulus: np.ndarray,
    size: tuple[float, ...],
    *,
    label: str,
    title: str | None = None,
    peak: float | None = None,
) -> AxesImage:
    """Draw a field indexed [y, x], blank where it is NaN. One `peak` gives panels one scale."""
    return _draw_field(axes, modulus, size, "inferno", label, title, peak)


def draw_flux(
    axes: Axes,
    flux: np.ndarray,
    size: tuple[float, ...],
    *,
    title: str | None = None,
    peak: float | None = None,
) -> AxesImage:
    """Draw |C∇p| as `draw_modulus` draws the modulus, in colours of its own."""
    return _draw_field(axes, flux, size, "viridis", r"$|C\,\nabla p|$", title, peak)


def draw_energy(
    axes: Axes, time: ArrayLike, energy: ArrayLike, *, label: str | None = None
) -> None:
    """Add one run's curve. The axis is logarithmic if the curves on it span over a decade."""
    axes.plot(time, energy, label=label, marker="o" if np.size(time) == 1 else "")
    axes.set(xlabel="$t$", ylabel="energy")
    axes.set_xmargin(0)
    axes.grid(True, alpha=0.3)
    lowest, highest = axes.dataLim.intervaly
    axes.set_yscale("log" if 0 < 10 * lowest < highest else "linear")
    if label is not None:
        axes.legend(frameon=False)


def field_axes(size: tuple[float, ...]) -> Axes:
    """The axes of a new figure that has the rectangle's shape, and room for the labels."""
    width, height = (max(4.2 * side / max(size), 1.2) for side in size)
    return Figure(figsize=(width + 1.9, height + 0.8), layout="constrained").add_subplot()


def modulus_label(model: str) -> str:
    return f"${model_named(model, 2).symbol}$"


def time_title(time: float) -> str:
    return f"$t$ = {time:.4g}"


def save_picture(axes: Axes, path: Path) -> None:
    """Write the whole figure that holds `axes`, in the format that the path's ending names."""
    figure = axes.figure.figure
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:], dpi=_PRINT_DPI, bbox_inches="tight")


def save_modulus(
    path: Path, modulus: np.ndarray, size: tuple[float, ...], *, model: str, time: float
) -> None:
    axes = field_axes(size)
    draw_modulus(axes, modulus, size, label=modulus_label(model), title=time_title(time))
    save_picture(axes, path)


def peak_of(field: np.ndarray) -> float:
    """The largest finite value, or 0 if none is larger."""
    return float(np.max(field, where=np.isfinite(field), initial=0))


def _draw_field(
    axes: Axes,
    field: np.ndarray,
    size: tuple[float, ...],
    colours: str,
    label: str,
    title: str | None,
    peak: float | None,
) -> AxesImage:
    peak = peak_of(field) if peak is None else peak
    # A field that has died away gets the scale of 1: Matplotlib cannot divide up a tiny range.
    peak = peak if peak > 1e-100 else 1.0
    scale = AsinhNorm(linear_width=peak / _LOGARITHMIC_RANGE, vmin=0, vmax=peak)
    extent = (0, size[0], 0, size[1])
    image = axes.imshow(field, cmap=colours, norm=scale, origin="lower", extent=extent)
    axes.set(xlabel="$x$", ylabel="$y$", title=title or "")

    # An inset keeps the height of the picture, whatever the rectangle's shape.
    unit = max(size) / size[0]
    bar_axes = axes.inset_axes((1 + 0.03 * unit, 0, 0.04 * unit, 1))
    bar = axes.figure.colorbar(image, cax=bar_axes, label=label)
    bar.locator = FixedLocator(_round_ticks(peak, sparse=size[0] > 2 * size[1]))
    bar.formatter = StrMethodFormatter("{x:g}")
    bar.minorlocator = NullLocator()
    return image


def _round_ticks(peak: float, *, sparse: bool) -> list[float]:
    """Zero, and round numbers over the logarithmic part of the scale."""
    decades = 10.0 ** (np.floor(np.log10(peak)) + np.arange(-3, 1))
    ticks = np.outer(decades, [1] if sparse else [1, 3]).ravel()
    return [0.0, *ticks[(ticks >= peak / _LOGARITHMIC_RANGE) & (ticks <= peak)]]
