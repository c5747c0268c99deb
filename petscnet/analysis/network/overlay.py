"""The graph drawn over the field that it came from, so that the eye can check it."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from petscnet.analysis import pictures
from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.sources import Fields

_NODE_MARKERS = {"tip": "o", "junction": "s", "root": "D"}
_MOST_MARKERS = 600  # more would hide the veins
_ORDER_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
# Pale greys leave the colours to the graph, and white to what is outside the domain.
_GREYS = ListedColormap(colormaps["gray"](np.linspace(0.93, 0.45, 256)))
_WIDEST_VEIN_POINTS = 2


def save_overlay(path: Path, network: Network) -> None:
    """In space, a view along each axis, with the largest modulus on each line of sight."""
    fields = network.fields
    views = {(0, 1): pictures.field_axes(fields.size)} if len(fields.size) == 2 else _views()
    for plane, axes in views.items():
        if fields.model is not None and fields.time is not None:
            label, title = pictures.modulus_label(fields.model), pictures.time_title(fields.time)
            unseen = tuple(-1 - k for k in range(len(fields.size)) if k not in plane)
            modulus = np.fmax.reduce(fields.modulus, unseen)
            size = tuple(fields.size[k] for k in plane)
            image = pictures.draw_modulus(axes, modulus, size, label=label, title=title)
            image.set(cmap=_GREYS, extent=_extent(network, plane))
        elif len(views) == 1:
            _draw_picture(axes, network)
        else:
            lines = [path[:, plane] for *_, path in network.graph.edges(data="path")]
            axes.update_datalim(np.concatenate(lines or [[(0, 0)]]))
            axes.autoscale_view()
            axes.set_aspect("equal")
    for plane, axes in views.items():
        axes.set(xlabel=f"${'xyz'[plane[0]]}$", ylabel=f"${'xyz'[plane[1]]}$", autoscale_on=False)
        _draw_graph(axes, network, list(plane))
    _save_with_legend(axes, path)


def save_comparison(path: Path, run: Network, real: Network) -> None:
    """Both graphs in one frame, with lines in proportion to the veins' widths."""
    size = run.fields.size
    views = {(0, 1): pictures.field_axes(size)} if len(size) == 2 else _views()
    for plane, axes in views.items():
        unseen = tuple(-1 - k for k in range(len(size)) if k not in plane)
        domain = np.where(run.fields.mask.any(axis=unseen), 0.0, np.nan)
        axes.imshow(domain, _GREYS, origin="lower", extent=_extent(run, plane))
        axes.set(xlabel=f"${'xyz'[plane[0]]}$", ylabel=f"${'xyz'[plane[1]]}$", autoscale_on=False)
        for label, network, colour in (real.origin, real, "black"), ("run", run, _ORDER_COLOURS[1]):
            veins = network.graph.edges.values()
            widths = np.array([vein["width"] for vein in veins])
            widths = 0.2 + _WIDEST_VEIN_POINTS * widths / widths.max(initial=1e-300)
            lines = LineCollection(
                [vein["path"][:, plane] for vein in veins], colors=colour, linewidths=widths
            )
            axes.add_collection(lines, autolim=False).set(alpha=0.85, capstyle="round")
            axes.plot([], [], color=colour, label=label)
        _draw_inlets(axes, run, list(plane))
    _save_with_legend(axes, path)


def _extent(run: Network, plane: tuple[int, int]) -> tuple[Any, ...]:
    assert isinstance(run.source, Fields)
    return run.source.user.extent(run.source.box, plane)


def _views() -> dict[tuple[int, int], Axes]:
    panels = Figure(figsize=(15, 4.8), layout="constrained").subplots(1, 3)
    return dict(zip([(0, 1), (0, 2), (1, 2)], panels, strict=True))


def _draw_picture(axes: Axes, network: Network) -> None:
    """White outside the blade, to show what the densities refer to."""
    fields, frame = network.fields, network.fields.region.frame
    centres = frame.centres(fields.mask.shape)
    is_shown = (network.domain.share_at(centres) > 0.5) | (
        fields.modulus > 0.5 * pictures.peak_of(fields.modulus)
    )
    placing = Affine2D.from_values(*frame.matrix.T.ravel(), *frame.origin) + axes.transData
    axes.imshow(
        np.where(is_shown, fields.modulus, np.nan),
        _GREYS,
        origin="lower",
        vmin=0,
        transform=placing,
    )
    corners = frame.position(np.indices((2, 2)).reshape(2, -1).T * fields.mask.shape[::-1] - 0.5)
    (left, bottom), (right, top) = corners.min(axis=0), corners.max(axis=0)
    axes.set(xlim=(left, right), ylim=(bottom, top))


def _draw_graph(axes: Axes, network: Network, plane: list[int]) -> None:
    edges, nodes = network.graph.edges.values(), network.graph.nodes.values()
    is_crowded = len(nodes) > _MOST_MARKERS
    for order in sorted({edge["order"] for edge in edges}):
        gap = np.full((1, len(network.fields.size)), np.nan)  # one broken line is far quicker
        parts = [part for edge in edges if edge["order"] == order for part in (edge["path"], gap)]
        lines = [np.concatenate(parts[k : k + 2000])[:, plane] for k in range(0, len(parts), 2000)]
        colour = _ORDER_COLOURS[(order - 1) % len(_ORDER_COLOURS)]
        width = 0.2 + 0.15 * order if is_crowded else 1.0
        veins = LineCollection(lines, colors=colour, linewidths=width, label=f"order {order}")
        axes.add_collection(veins, autolim=False)
    for kind, marker in _NODE_MARKERS.items():
        places = [node["place"][plane] for node in nodes if node["kind"] == kind]
        if places and not is_crowded:
            axes.plot(*np.transpose(places), marker, ms=2.5, mew=0.5, mfc="w", mec="k", label=kind)
    _draw_inlets(axes, network, plane)


def _draw_inlets(axes: Axes, network: Network, plane: list[int]) -> None:
    if network.inlets.size:
        places, label = network.inlets[:, plane].T, network.rooted_at
        axes.plot(
            *places, "*", ms=9, mfc="yellow", mec="black", mew=0.5, label=label, clip_on=False
        )


def _save_with_legend(axes: Axes, path: Path) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        axes.figure.legend(
            handles, labels, loc="outside lower center", ncols=5, frameon=False, fontsize="small"
        )
    pictures.save_picture(axes, path)
