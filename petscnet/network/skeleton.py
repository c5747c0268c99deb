"""The veins' centre lines as a graph. A node has a `point` and a `radius`, an edge a `path`."""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
from skimage.morphology import skeletonize

from petscnet.network import paths
from petscnet.network.raster import Raster

Edge = dict[str, Any]

_SHORTEST_PIECE_PIXELS = 8  # less is a bead or two of a vein that the grid does not resolve


def trace_skeleton(raster: Raster) -> nx.MultiGraph:
    graph = _pixel_graph(raster)
    _dissolve_bends(graph)
    while spurs := [node for node in graph if _is_spur(graph, node)]:
        graph.remove_nodes_from(spurs)
        _dissolve_bends(graph)
    _drop_blobs(graph, raster)
    _merge_close_junctions(graph)
    return graph


def arms(graph: nx.MultiGraph, node: Any) -> Iterator[tuple[Any, Edge, np.ndarray]]:
    """The far node, the edge and the outward path of each vein at a node; a ring comes twice."""
    for _, other, edge in graph.edges(node, data=True):
        if edge["start"] == node:
            yield other, edge, edge["path"]
        if edge["start"] == other:
            yield other, edge, edge["path"][::-1]


def move_node(graph: nx.MultiGraph, node: Any, point: complex, clearance: float) -> None:
    """Move a node, and lead its veins straight there from `clearance` around its old place."""
    graph.nodes[node]["point"] = point
    for _, other, edge in graph.edges(node, data=True):
        if edge["start"] == node:
            edge["path"] = np.r_[point, paths.beyond(edge["path"], clearance)]
        if edge["start"] == other:
            edge["path"] = np.r_[paths.beyond(edge["path"][::-1], clearance)[::-1], point]


def dissolve(graph: nx.MultiGraph, node: Any) -> None:
    """Remove a node that has two edges, and join them."""
    (start, _, back), (end, _, onward) = arms(graph, node)
    graph.remove_node(node)
    graph.add_edge(start, end, start=start, path=np.r_[back[::-1], onward[1:]])


def _pixel_graph(raster: Raster) -> nx.MultiGraph:
    """Neighbouring pixels are linked only where that makes no cycle without a hole in it."""
    rows, columns = np.nonzero(skeletonize(raster.veins, method="lee"))
    points = columns + 1j * rows
    graph = nx.MultiGraph()
    for point, radius in zip(points.tolist(), raster.radius(points).tolist(), strict=True):
        graph.add_node(point, point=point, radius=radius)
    for here in graph:
        detours = {
            1j: False,
            1: here + 1j in graph and here + 1 + 1j in graph,
            1 + 1j: here + 1j in graph or here + 1 in graph,
            -1 + 1j: here + 1j in graph or here - 1 in graph,
        }
        for step, has_detour in detours.items():
            if here + step in graph and not has_detour:
                graph.add_edge(here, here + step, start=here, path=np.array([here, here + step]))
    return graph


def _dissolve_bends(graph: nx.MultiGraph) -> None:
    """Leave only tips and junctions, and one node on a bare ring."""
    for node in list(graph):
        if graph.degree(node) == 2 and not graph.has_edge(node, node):
            dissolve(graph, node)


def _is_spur(graph: nx.MultiGraph, node: Any) -> bool:
    """A tip that barely sticks out of its junction comes from a bump in the vein's edge."""
    if graph.degree(node) != 1:
        return False
    ((junction, _, path),) = arms(graph, node)
    shortest = 2 * graph.nodes[junction]["radius"] + 2
    return graph.degree(junction) > 2 and paths.length(path) < shortest


def _drop_blobs(graph: nx.MultiGraph, raster: Raster) -> None:
    """A separate piece is a vein only if its centre line is twice as long as it is wide."""
    for piece in list(nx.connected_components(graph)):
        lines = [path for *_, path in graph.edges(piece, data="path")]
        width = 2 * max((raster.radius(line).max() for line in lines), default=np.inf)
        if sum(map(paths.length, lines)) < max(2 * width, _SHORTEST_PIECE_PIXELS):
            graph.remove_nodes_from(piece)


def _merge_close_junctions(graph: nx.MultiGraph) -> None:
    """Thinning splits a crossing into forks whose discs overlap. The closest are joined first."""
    links = sorted(graph.edges(data="path"), key=lambda link: paths.length(link[2]))
    for kept, gone, _ in links:
        # With a second edge between the two, merging them would pinch a loop shut.
        if kept == gone or graph.number_of_edges(kept, gone) != 1:
            continue
        (link,) = graph[kept][gone].values()
        radii = graph.nodes[kept]["radius"], graph.nodes[gone]["radius"]
        if min(graph.degree(kept), graph.degree(gone)) < 3 or paths.length(link["path"]) > sum(
            radii
        ):
            continue
        middle = (link["path"][0] + link["path"][-1]) / 2
        graph.remove_edge(kept, gone)
        for node in (kept, gone):
            move_node(graph, node, middle, clearance=0)
        for _, other, edge in graph.edges(gone, data=True):
            other, start = (kept if node == gone else node for node in (other, edge["start"]))
            graph.add_edge(kept, other, start=start, path=edge["path"])
        graph.remove_node(gone)
        graph.nodes[kept]["radius"] = max(radii)
