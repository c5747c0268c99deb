"""The veins' centre lines as a graph. A node has a `point` and a `radius`, an edge a `path`.

No step depends on the order of the nodes or on the direction of a path, which a mirror changes.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from petscnet.analysis.network import paths
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.thinning import centre_lines
from petscnet.analysis.network.ties import SLACK

Edge = dict[str, Any]

_SHORTEST_PIECE_PIXELS = 8  # less is a bead or two of a vein that the grid does not resolve


class Move(NamedTuple):
    """A node's new point. Its veins lead straight there from `clearance` around the old one."""

    point: complex
    clearance: float = 0.0


def trace_skeleton(raster: Raster) -> nx.MultiGraph:
    graph = _pixel_graph(raster)
    _dissolve_bends(graph)
    while spurs := [node for node in graph if _is_spur(graph, node)]:
        graph.remove_nodes_from(spurs)
        _dissolve_bends(graph)
    _drop_blobs(graph, raster)
    while groups := _closest_junctions(graph):
        _merge(graph, groups)
    return graph


def arms(graph: nx.MultiGraph, node: Any) -> Iterator[tuple[Any, Edge, np.ndarray]]:
    """The far node, the edge and the outward path of each vein at a node; a ring comes twice."""
    for _, other, edge in graph.edges(node, data=True):
        if edge["start"] == node:
            yield other, edge, edge["path"]
        if edge["start"] == other:
            yield other, edge, edge["path"][::-1]


def move_nodes(graph: nx.MultiGraph, moves: dict[Any, Move]) -> None:
    for one, other, edge in graph.edges(moves, data=True):
        path, ends = edge["path"], (one, other) if edge["start"] == one else (other, one)
        head, tail = (moves.get(node, Move(graph.nodes[node]["point"])) for node in ends)
        # A ring must not be cut away altogether.
        most = np.abs(path - path[0]).max() / 2 if one == other else np.inf
        first = paths.points_within(path, min(head.clearance, most))
        last = paths.points_within(path[::-1], min(tail.clearance, most))
        edge["path"] = np.r_[head.point, path[first:-last], tail.point]
    for node, move in moves.items():
        graph.nodes[node]["point"] = move.point


def _dissolve(graph: nx.MultiGraph, node: Any) -> None:
    """Remove a node that has two edges, and join them."""
    (start, _, back), (end, _, onward) = arms(graph, node)
    graph.remove_node(node)
    graph.add_edge(start, end, start=start, path=np.r_[back[::-1], onward[1:]])


def _pixel_graph(raster: Raster) -> nx.MultiGraph:
    """Neighbouring points are linked only where that makes no cycle without a hole in it."""
    points = centre_lines(raster.veins)
    graph = nx.MultiGraph()
    for point, radius in zip(points.tolist(), raster.radius(points).tolist(), strict=True):
        graph.add_node(point, point=point, radius=radius)
    squares = nx.Graph()
    for here in graph:
        right, up, left = here + 0.5, here + 0.5j, here - 0.5
        detours = {
            up: False,
            right: False,
            right + 0.5j: up in graph or right in graph,
            left + 0.5j: up in graph or left in graph,
        }
        for there, has_detour in detours.items():
            if there in graph and not has_detour:
                graph.add_edge(here, there, start=here, path=np.array([here, there]))
        if all(corner in graph for corner in (right, right + 0.5j, up)):
            nx.add_star(squares, (here, right, right + 0.5j, up))
    _merge(graph, list(nx.connected_components(squares)))
    return graph


def _dissolve_bends(graph: nx.MultiGraph) -> None:
    """Leave only tips and junctions, and one node on a bare ring."""
    for node in list(graph):
        if graph.degree(node) == 2 and not graph.has_edge(node, node):
            _dissolve(graph, node)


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


def _closest_junctions(graph: nx.MultiGraph) -> list[set[Any]]:
    """Thinning splits a crossing into forks whose discs overlap. These are the next to join."""
    overlapping = nx.Graph()
    for one, other, path in graph.edges(data="path"):
        if one == other or min(graph.degree(one), graph.degree(other)) < 3:
            continue
        gap, reach = paths.length(path), graph.nodes[one]["radius"] + graph.nodes[other]["radius"]
        if gap < reach + SLACK and graph.number_of_edges(one, other) == 1:
            overlapping.add_edge(one, other, gap=gap)
    closest = nx.Graph(
        (one, other)
        for one, other, gap in overlapping.edges(data="gap")
        if gap == min(rival for *_, rival in overlapping.edges((one, other), data="gap"))
    )
    # With a further edge among them, joining them would pinch a loop shut.
    return [
        group
        for group in nx.connected_components(closest)
        if sum(graph.number_of_edges(*pair) for pair in combinations(group, 2)) < len(group)
    ]


def _merge(graph: nx.MultiGraph, groups: list[set[Any]]) -> None:
    """Make each group of nodes one node, at their centre."""
    moves: dict[Any, Move] = {}
    heirs: dict[Any, Any] = {}
    for group in groups:
        members = [graph.nodes[node] for node in group]
        heir = next(iter(group))
        graph.nodes[heir]["radius"] = max(member["radius"] for member in members)
        moves |= dict.fromkeys(group, Move(np.mean([member["point"] for member in members])))
        heirs |= dict.fromkeys(group - {heir}, heir)
    move_nodes(graph, moves)
    for one, other, edge in list(graph.edges(heirs, data=True)):
        ends = heirs.get(one, one), heirs.get(other, other)
        if one == other or ends[0] != ends[1]:
            graph.add_edge(*ends, start=heirs.get(edge["start"], edge["start"]), path=edge["path"])
    graph.remove_nodes_from(heirs)
