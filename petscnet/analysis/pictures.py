"""The modulus, the flux and the energy: drawn on the caller's axes, or saved as a picture."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FixedLocator, NullLocator, StrMethodFormatter
from numpy.typing import ArrayLike

from petscnet.models import model_named
from petscnet.settings.frame import UserFrame
from petscnet.store.atomic import replacing

if TYPE_CHECKING:
    from petscnet.analysis.scene import Scene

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
    frame: UserFrame | None = None,
) -> AxesImage:
    """Draw a field indexed [y, x] or [z, y, x], blank where it is NaN.

    One `peak` gives panels one scale.
    """
    return _draw_field(axes, modulus, size, "inferno", label, title, peak, frame)


def draw_flux(
    axes: Axes,
    flux: np.ndarray,
    size: tuple[float, ...],
    *,
    title: str | None = None,
    peak: float | None = None,
    frame: UserFrame | None = None,
) -> AxesImage:
    """Draw |C∇p| as `draw_modulus` draws the modulus, in colours of its own."""
    return _draw_field(axes, flux, size, "viridis", r"$|C\,\nabla p|$", title, peak, frame)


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
    sides = size if len(size) == 2 else (1, 1)
    width, height = (max(4.2 * side / max(sides), 1.2) for side in sides)
    return Figure(figsize=(width + 1.9, height + 0.8), layout="constrained").add_subplot()


def modulus_label(model: str) -> str:
    return f"${model_named(model, 2).symbol}$"


def time_title(time: float, note: str = "") -> str:
    return f"$t$ = {time:.4g}{note}"


def save_picture(axes: Axes, path: Path) -> None:
    """Write the whole figure that holds `axes`, in the format that the path's ending names."""
    figure = axes.figure.figure
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:], dpi=_PRINT_DPI, bbox_inches="tight")


def save_modulus(
    path: Path,
    modulus: np.ndarray,
    size: tuple[float, ...],
    *,
    model: str,
    time: float,
    note: str = "",
    frame: UserFrame | None = None,
) -> None:
    axes = field_axes(size)
    draw_modulus(
        axes, modulus, size, label=modulus_label(model), title=time_title(time, note), frame=frame
    )
    save_picture(axes, path)


def peak_of(field: np.ndarray) -> float:
    """The largest finite value, or 0 if none is larger."""
    return float(np.max(field, where=np.isfinite(field), initial=0))


def scene_of(
    field: np.ndarray, size: tuple[float, ...], image: AxesImage, frame: UserFrame | None
) -> "Scene":
    """In the colours of the bar beside `image`. What it leaves out is noted below."""
    from petscnet.analysis.scene import Scene  # a plane needs none of its libraries

    assert image.colorbar
    scene = Scene(field, size, image.colorbar.mappable.to_rgba)
    box = " × ".join(f"{side * (frame.unit if frame else 1):.3g}" for side in size)
    image.axes.set_xlabel(f"vessels above {scene.faintest:.2g}, in a box of {box}")
    return scene


def _draw_field(
    axes: Axes,
    field: np.ndarray,
    size: tuple[float, ...],
    colours: str,
    label: str,
    title: str | None,
    peak: float | None,
    frame: UserFrame | None,
) -> AxesImage:
    peak = peak_of(field) if peak is None else peak
    # A field that has died away gets the scale of 1: Matplotlib cannot divide up a tiny range.
    peak = peak if peak > 1e-100 else 1.0
    linear = peak / _LOGARITHMIC_RANGE
    if field.ndim == 3:
        from petscnet.analysis.vessels import faintest_shown

        linear = float(np.clip(faintest_shown(field), peak / 500, peak / 50))
    scale = AsinhNorm(linear_width=linear, vmin=0, vmax=peak)
    shades: ScalarMappable
    if field.ndim == 2:
        width, height = size
        extent = (frame or UserFrame.scaled(2)).extent(size)
        shades = image = axes.imshow(field, cmap=colours, norm=scale, origin="lower", extent=extent)
        axes.set(xlabel="$x$", ylabel="$y$")
    else:
        width = height = 1
        shades = ScalarMappable(scale, colours)
        image = axes.imshow([[[0, 0, 0]]])
        axes.set(xticks=[], yticks=[])
    axes.set_title(title or "")

    # An inset keeps the height of the picture, whatever the rectangle's shape.
    unit = max(width, height) / width
    bar_axes = axes.inset_axes((1 + 0.03 * unit, 0, 0.04 * unit, 1))
    image.colorbar = bar = axes.figure.colorbar(shades, cax=bar_axes, label=label)
    bar.locator = FixedLocator(_round_ticks(linear, peak, sparse=width > 2 * height))
    bar.formatter = StrMethodFormatter("{x:g}")
    bar.minorlocator = NullLocator()
    if field.ndim == 3:
        pixels = int(_PRINT_DPI * min(axes.bbox.size) / axes.figure.dpi)
        image.set_data(scene_of(field, size, image, frame).view(pixels))
    return image


def _round_ticks(least: float, peak: float, *, sparse: bool) -> list[float]:
    """Zero, and round numbers over the logarithmic part of the scale."""
    decades = 10.0 ** (np.floor(np.log10(peak)) + np.arange(-3, 1))
    ticks = np.outer(decades, [1] if sparse else [1, 3]).ravel()
    return [0.0, *ticks[(ticks >= least) & (ticks <= peak)]]
