"""The vein graph of a fields file, in the run's units."""

from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np

from petscnet.analysis.network import paths
from petscnet.analysis.network.hierarchy import rank_veins
from petscnet.analysis.network.nodes import add_roots, place_nodes
from petscnet.analysis.network.raster import MAX_SIDE, Raster
from petscnet.analysis.network.sections import cut_across
from petscnet.analysis.network.skeleton import Edge, trace_skeleton
from petscnet.analysis.preview import Preview, read_preview
from petscnet.runtime.errors import InputError
from petscnet.store.contents import newest_fields

# Of the peak: well under a vein a tenth as strong, and above the haze between the veins.
DEFAULT_THRESHOLD = 0.04


@dataclass(frozen=True)
class End:
    """How a vein leaves one of its two nodes."""

    node: int
    direction: complex
    width: float  # near this node, since veins taper


@dataclass(frozen=True)
class Network:
    """Nodes have `kind`, `x`, `y` and `pressure`. Edges have those of `_describe_vein` and of
    `rank_veins`; a `path` is an array of points x + iy, from the first of the edge's `ends`.
    """

    graph: nx.MultiGraph
    fields: Preview
    threshold: float
    resolution: float  # the side of the pixels on which the veins were traced


def read_network(path: Path, threshold: float = DEFAULT_THRESHOLD) -> Network:
    """The network in a fields file, or in the newest one of a run's folder."""
    if not 0 < threshold < 1:
        raise InputError(
            f"-threshold is a share of the peak modulus, between 0 and 1, not {threshold:g}."
        )
    file = newest_fields(path) if path.is_dir() else path
    if file is None:
        raise InputError(
            f"{path} holds no final.h5, checkpoint or snapshot. "
            "Name a fields file, or the folder that a run had as its -output."
        )
    return find_network(read_preview(file, MAX_SIDE), threshold)


def find_network(fields: Preview, threshold: float = DEFAULT_THRESHOLD) -> Network:
    raster = Raster(fields, threshold)
    skeleton = trace_skeleton(raster)
    place_nodes(skeleton, raster)
    add_roots(skeleton, raster)

    graph = nx.MultiGraph()
    number = {node: index for index, node in enumerate(skeleton)}
    for node, point in skeleton.nodes(data="point"):
        position = complex(raster.position(point))
        graph.add_node(
            number[node],
            kind={1: "tip", 2: "root"}.get(skeleton.degree(node), "junction"),
            x=position.real,
            y=position.imag,
            pressure=raster.sample(raster.fields.pressure, point).item(),
        )
    radius = nx.get_node_attributes(skeleton, "radius")
    for key, (one, other, edge) in enumerate(skeleton.edges(data=True)):
        start, end = (one, other) if edge["start"] == one else (other, one)
        nodes, radii = (number[start], number[end]), (radius[start], radius[end])
        graph.add_edge(*nodes, key, **_describe_vein(raster, edge["path"], nodes, radii))
    rank_veins(graph, centre=complex(*fields.size) / 2)
    return Network(graph, fields, threshold, raster.pixel)


def _describe_vein(
    raster: Raster, path: np.ndarray, nodes: tuple[int, int], radii: tuple[float, float]
) -> Edge:
    path = paths.smoothed(path)
    sections = cut_across(raster, path, radii)
    length = paths.length(path) * raster.pixel
    conductivity = float(np.median(sections.conductivity))
    third = len(sections.width) // 3 + 1
    ends = [
        End(
            node,
            direction=paths.leaving_line(path[::step], radius)[1],
            width=float(np.median(sections.width[::step][:third])),
        )
        for node, radius, step in zip(nodes, radii, (1, -1), strict=True)
    ]
    return {
        "path": raster.position(path),
        "ends": ends,
        "length": length,
        "width": float(np.median(sections.width)),
        "conductivity": conductivity,
        "conductance": conductivity / length,
        "flux": float(np.median(sections.flux)),
    }
