"""A picture of a problem before it is solved. A 3D one is seen along each axis."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from scipy import ndimage

from petscnet.inputs.outlines.placing import Extent
from petscnet.runtime.memory import Array
from petscnet.settings.frame import UserFrame
from petscnet.store.atomic import replacing

_COLOURS = {"sinks": "#1e90ff", "outlets": "#9932cc", "inlets": "#ff2a00"}
_OUTLINE, _PIECES = "#ff00d4", "#ffb000"
_MOST_NUMBERS = 30
_PIXELS = 1200  # more would not show
_HALO = [patheffects.withStroke(linewidth=3, foreground="white")]


@dataclass
class Sketch:
    """What is known of a problem. Fields are indexed [y, x], and cover the rectangle."""

    size: tuple[float, ...]
    frame: UserFrame  # of the axes and the points
    title: str = ""
    photo: NDArray[np.uint8] | None = None  # with row 0 on top
    extent: Extent | None = None  # of the photo, and of its pieces
    pieces: NDArray | None = None  # k in the k-th
    inside: NDArray[np.bool_] | None = None
    flows: dict[str, Array] = field(default_factory=dict)  # sinks, outlets and inlets
    points: list[tuple[float, ...]] = field(default_factory=list)

    def save(self, path: Path) -> None:
        views = [(0, 1)] if len(self.size) == 2 else [(0, 1), (0, 2), (1, 2)]
        figure = Figure(figsize=(7.5, 7.5) if len(views) == 1 else (14, 5.6), layout="constrained")
        for k, view in enumerate(views, 1):
            self._draw(figure.add_subplot(1, len(views), k), view)
        lines = {"domain" if len(views) == 1 else "section": (_OUTLINE, self.inside)}
        lines["pieces"] = _PIECES, self.pieces
        keys = [
            Line2D([], [], c=c, label=name) for name, (c, of) in lines.items() if of is not None
        ]
        keys += [Line2D([], [], c=_COLOURS[name], lw=7, label=name) for name in self.flows]
        figure.legend(handles=keys, loc="outside lower center", ncols=5, frameon=False)
        figure.suptitle(self.title, parse_math=False)
        with replacing(path) as temporary, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # of a file's name, that the font lacks
            figure.savefig(temporary, format="png", dpi=130, bbox_inches="tight")

    def _draw(self, axes: Axes, view: tuple[int, int]) -> None:
        box = extent = self.frame.extent(self.size, view)
        if self.extent:
            extent = tuple(self.frame.to_user(np.reshape(self.extent, (2, 2)).T).T.ravel())
        # The arrays' axis of sight, in 3D.
        hidden = tuple(len(self.size) - 1 - k for k in range(len(self.size)) if k not in view)
        if self.photo is not None:
            axes.imshow(_thinned(self.photo), extent=extent, alpha=0.8)
        if self.pieces is not None:
            _number(axes, self.pieces, hidden, extent)
        if self.inside is not None:
            if self.photo is None:
                depth = self.inside.sum(axis=hidden)
                darkest = depth.max() * (1.5 if hidden else 5)
                axes.imshow(depth, "Greys", vmin=0, vmax=darkest, origin="lower", extent=box)
            _trace(axes, self._section(axes, self.inside, hidden), box, _OUTLINE)
        for name, flow in self.flows.items():
            strength = flow.max(axis=hidden) / flow.max()
            wash = np.tile(to_rgba(_COLOURS[name]), (*strength.shape, 1))
            wash[..., 3] = strength * (0.9 if strength.mean() < 0.05 else 0.4)
            axes.imshow(wash, origin="lower", extent=box)
        for point in self.points or self._small_inlets():
            (ring,) = axes.plot(*(point[k] for k in view), "o", ms=13, mfc="none", mew=2)
            ring.set(color=_COLOURS["inlets"], path_effects=_HALO, clip_on=False)
        axes.set(xlim=box[:2], ylim=box[2:], xlabel="xyz"[view[0]], ylabel="xyz"[view[1]], aspect=1)
        axes.locator_params(nbins=10 if not hidden else 5)
        axes.grid(alpha=0.35)

    def _small_inlets(self) -> list[tuple[float, ...]]:
        """A mark of a few cells is easily overlooked."""
        if "inlets" not in self.flows:
            return []
        flow = self.flows["inlets"]
        marks, count = ndimage.label(flow > 0.01 * flow.max())
        if count > _MOST_NUMBERS or np.count_nonzero(marks) > 0.01 * marks.size:
            return []
        centres = np.add(ndimage.center_of_mass(flow, marks, range(1, count + 1)), 0.5)
        return list(self.frame.to_user((centres / flow.shape)[:, ::-1] * self.size))

    def _section(self, axes: Axes, inside: NDArray, hidden: tuple[int, ...]) -> NDArray:
        """In 3D, through the first inlet, or where the domain is broadest."""
        for axis in hidden:
            k, count = 2 - axis, inside.shape[axis]
            layer = inside.sum(axis=tuple({0, 1, 2} - {axis})).argmax()
            if self.points:
                share = self.frame.to_model(self.points[0])[k] / self.size[k]
                layer = np.clip(int(share * count), 0, count - 1)
            place = self.frame.to_user(np.multiply((layer + 0.5) / count, self.size))[k]
            axes.set_title(f"cut at {'xyz'[k]} = {place:.4g}")
            inside = inside.take(layer, axis)
        return inside


def _thinned(pixels: NDArray) -> NDArray:
    stride = max(1, max(pixels.shape) // _PIXELS)
    return pixels[stride // 2 :: stride, stride // 2 :: stride]


def _trace(axes: Axes, inside: NDArray[np.bool_], extent: Extent, colour: str) -> None:
    x, y = (
        low + (np.arange(-1, count + 1) + 0.5) * (high - low) / count
        for (low, high), count in zip((extent[:2], extent[2:]), inside.shape[::-1], strict=True)
    )
    if inside.any():
        axes.contour(x, y, np.pad(inside, 1).astype(float), [0.5], colors=colour, linewidths=1.3)


def _number(axes: Axes, pieces: NDArray, hidden: tuple[int, ...], extent: Extent) -> None:
    pieces = pieces if hidden else _thinned(pieces)
    for k in range(1, min(pieces.max(), _MOST_NUMBERS) + 1):
        if not (piece := (pieces == k).any(axis=hidden)).any():
            continue
        _trace(axes, piece, extent, _PIECES)
        (window,) = ndimage.find_objects(piece.astype(np.uint8))
        depth = ndimage.distance_transform_cdt(np.pad(piece[window], 1))
        deepest = np.add(np.unravel_index(depth.argmax(), depth.shape), [w.start for w in window])
        y, x = (deepest - 0.5) / piece.shape
        place = np.interp(x, (0, 1), extent[:2]), np.interp(y, (0, 1), extent[2:])
        axes.annotate(str(k), place, size=17, ha="center", va="center", path_effects=_HALO)
