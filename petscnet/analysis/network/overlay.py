"""The graph drawn over the field that it came from, so that the eye can check it."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from petscnet.analysis import pictures
from petscnet.analysis.network.graph import Network

_NODE_MARKERS = {"tip": "o", "junction": "s", "root": "D"}
_ORDER_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]


def save_overlay(path: Path, network: Network) -> None:
    fields = network.fields
    axes = pictures.field_axes(fields.size)
    label, title = pictures.modulus_label(fields.model), pictures.time_title(fields.time)
    image = pictures.draw_modulus(axes, fields.modulus, fields.size, label=label, title=title)
    # Pale greys leave the colours to the graph, and white to what is outside the domain.
    image.set_cmap(ListedColormap(colormaps["gray"](np.linspace(0.93, 0.45, 256))))
    if network.graph:
        _draw_graph(axes, network)
    pictures.save_picture(axes, path)


def _draw_graph(axes: Axes, network: Network) -> None:
    edges = [edge for *_, edge in network.graph.edges(data=True)]
    for order in sorted({edge["order"] for edge in edges}):
        lines = [np.c_[e["path"].real, e["path"].imag] for e in edges if e["order"] == order]
        colour = _ORDER_COLOURS[(order - 1) % len(_ORDER_COLOURS)]
        veins = LineCollection(lines, colors=colour, linewidths=1.0, label=f"order {order}")
        axes.add_collection(veins, autolim=False)
    axes.set_autoscale_on(False)
    for kind, marker in _NODE_MARKERS.items():
        nodes = [node for _, node in network.graph.nodes(data=True) if node["kind"] == kind]
        x, y = ([node[axis] for node in nodes] for axis in "xy")
        if nodes:
            axes.plot(x, y, marker, ms=3, mfc="white", mec="black", mew=0.6, label=kind)
    axes.figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize="small")
