"""The vein graph of a field, in the run's units."""

from dataclasses import dataclass
from statistics import median
from typing import Any

import networkx as nx
import numpy as np

from petscnet.analysis.network import paths, roots
from petscnet.analysis.network.hierarchy import rank_veins
from petscnet.analysis.network.nodes import place_nodes
from petscnet.analysis.network.raster import Fields, Raster, Tracing
from petscnet.analysis.network.sections import cut_across
from petscnet.analysis.network.skeleton import Edge, trace_skeleton

# Of the peak: well under a vein a tenth as strong, and above the haze between the veins.
DEFAULT_THRESHOLD = 0.04


@dataclass(frozen=True)
class End:
    """How a vein leaves one of its two nodes."""

    node: int
    direction: np.ndarray
    width: float  # near this node, since veins taper


@dataclass(frozen=True)
class Network:
    """Nodes have `kind`, `place` and `pressure`. Edges have those of `_describe_vein` and of
    `rank_veins`; a `path` has a row for each point, and starts at the first of the edge's `ends`.
    """

    graph: nx.MultiGraph
    fields: Fields
    threshold: float
    resolution: float  # the side of the pixels on which the veins were traced
    inlets: np.ndarray  # a row for each that has a root
    rooted_at: str


def find_network(
    fields: Fields, threshold: float = DEFAULT_THRESHOLD, inlets: np.ndarray | None = None
) -> Network:
    """Without `inlets`, which has a row for each, the pressure tells where they are."""
    raster = Raster(fields, threshold)
    skeleton = trace_skeleton(raster)
    place_nodes(skeleton, raster)
    is_picture = isinstance(fields, Tracing)
    sign = 1 if is_picture else roots.stalk_sign(skeleton, raster)
    if inlets is not None or is_picture:
        rooted_at, points = "inlet", np.empty((0, 2)) if inlets is None else raster.point(inlets)
    else:
        rooted_at, points = "source" if sign > 0 else "sink", roots.pressure_peaks(raster, sign)
    fed = roots.add_roots(skeleton, raster, points, sign)

    number = {node: index for index, node in enumerate(skeleton)}
    graph = _described(skeleton, number, raster)
    rank_veins(graph, {number[node] for node in fed.values()}, sign, raster.position(raster.centre))
    places = raster.position(points[list(fed)])
    if is_picture and not fed:
        rooted_at = "thickest tip"
    return Network(graph, fields, threshold, raster.pixel, places, rooted_at)


def downstream(edge: Edge) -> slice:
    """Orders an edge's `path` or its `ends` away from the root."""
    return slice(None, None, 1 if edge["ends"][0].node == edge["upstream"] else -1)


def _described(skeleton: nx.MultiGraph, number: dict[Any, int], raster: Raster) -> nx.MultiGraph:
    graph = nx.MultiGraph()
    points = np.reshape([at for _, at in skeleton.nodes(data="point")], (-1, raster.dimension))
    for node, point, pressure in zip(skeleton, points, raster.pressure(points), strict=True):
        graph.add_node(
            number[node],
            kind={1: "tip", 2: "root"}.get(skeleton.degree(node), "junction"),
            place=raster.position(point),
            pressure=None if isinstance(raster.fields, Tracing) else float(pressure),
        )
    links = skeleton.edges(data="start")
    ends = [(one, other) if start == one else (other, one) for one, other, start in links]
    radii = [
        (skeleton.nodes[one]["radius"], skeleton.nodes[other]["radius"]) for one, other in ends
    ]
    lines = [paths.smoothed(path) for *_, path in skeleton.edges(data="path")]
    for key, sections in enumerate(cut_across(raster, lines, radii)):
        nodes = [number[node] for node in ends[key]]
        graph.add_edge(
            *nodes, key, **_describe_vein(raster, lines[key], sections, nodes, radii[key])
        )
    return graph


def _describe_vein(
    raster: Raster,
    path: np.ndarray,
    sections: np.ndarray,
    nodes: list[int],
    radii: tuple[float, float],
) -> Edge:
    widths, *integrals = sections.tolist()
    conductivity, flux = map(median, integrals) if integrals else (None, None)
    length = paths.length(path) * raster.pixel
    third = len(widths) // 3 + 1
    ends = [
        End(node, paths.leaving_line(path[::step], radius)[1], median(widths[::step][:third]))
        for node, radius, step in zip(nodes, radii, (1, -1), strict=True)
    ]
    return {
        "path": raster.position(path),
        "ends": ends,
        "length": length,
        "width": median(widths),
        "radius": median(widths) / 2,
        "conductivity": conductivity,
        "conductance": None if conductivity is None else conductivity / length,
        "flux": flux,
    }
