"""The veins' centre lines as a graph. A node has a `point` and a `radius`, an edge a `path`.

No step depends on the order of the nodes or on the direction of a path, which a mirror changes.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from petscnet.analysis.network import paths
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.thinning import centre_lines
from petscnet.analysis.network.ties import SLACK

Edge = dict[str, Any]

_SHORTEST_PIECE_PIXELS = 8  # less is a bead or two of a vein that the grid does not resolve


class Move(NamedTuple):
    """A node's new point. Its veins lead straight there from `clearance` around the old one."""

    point: np.ndarray
    clearance: float = 0.0


def trace_skeleton(raster: Raster) -> nx.MultiGraph:
    graph = _pixel_graph(raster)
    _dissolve_bends(graph)
    while spurs := [node for node in graph if _is_spur(graph, node)]:
        graph.remove_nodes_from(spurs)
        _dissolve_bends(graph)
    _drop_blobs(graph, raster)
    while groups := _closest_junctions(graph):
        merge(graph, groups)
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
        most = paths.norm(path - path[0]).max() / 2 if one == other else np.inf
        first = paths.points_within(path, min(head.clearance, most))
        last = paths.points_within(path[::-1], min(tail.clearance, most))
        edge["path"] = np.concatenate([[head.point], path[first:-last], [tail.point]])
    for node, move in moves.items():
        graph.nodes[node]["point"] = move.point


def dissolve(graph: nx.MultiGraph, node: Any) -> None:
    """Remove a node that has two edges, and join them."""
    (start, _, back), (end, _, onward) = arms(graph, node)
    graph.remove_node(node)
    graph.add_edge(start, end, start=start, path=np.concatenate([back[::-1], onward[1:]]))


def _pixel_graph(raster: Raster) -> nx.MultiGraph:
    """Points with three neighbours or more are one node where they touch; so no cycle is false."""
    points = centre_lines(raster.radii)
    count, radii = len(points), raster.radius(points)
    pairs = KDTree(points).query_pairs(0.6, p=np.inf, output_type="ndarray")
    degree = np.bincount(pairs.ravel(), minlength=count)
    is_inner = (degree[pairs] > 2).all(axis=1)
    knots = coo_array((np.ones(is_inner.sum()), tuple(pairs[is_inner].T)), (count, count))
    node_of = connected_components(knots, directed=False)[1]
    centres = np.transpose([np.bincount(node_of, x) / np.bincount(node_of) for x in points.T])
    np.maximum.at(widest := np.zeros(count), node_of, radii)

    graph = nx.MultiGraph()
    for chain in _chains(pairs[~is_inner], (degree != 2).tolist()):
        nodes = node_of[chain]
        start, end = int(nodes[0]), int(nodes[-1])
        for node in start, end:
            graph.add_node(node, point=centres[node], radius=float(widest[node]))
        graph.add_edge(start, end, start=start, path=centres[nodes])
    return graph


def _chains(pairs: np.ndarray, is_node: list[bool]) -> Iterator[list[int]]:
    """The runs of linked points from node to node, and then the bare rings."""
    links: list[list[int]] = [[] for _ in is_node]
    for one, other in pairs.tolist():
        links[one].append(other)
        links[other].append(one)
    for start in sorted(range(len(links)), key=is_node.__getitem__, reverse=True):
        while links[start]:
            chain = [start]
            while links[here := chain[-1]] and (len(chain) == 1 or not is_node[here]):
                chain.append(links[here].pop())
                links[chain[-1]].remove(here)
            yield chain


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
        width = 2 * raster.radius(np.concatenate(lines)).max() if lines else 0
        if sum(map(paths.length, lines)) < max(2 * width, _SHORTEST_PIECE_PIXELS):
            graph.remove_nodes_from(piece)


def _closest_junctions(graph: nx.MultiGraph) -> list[list[Any]]:
    """Thinning splits a crossing into forks whose discs overlap. These are the next to join."""
    overlapping = nx.Graph()
    radii = {node: graph.nodes[node]["radius"] for node, degree in graph.degree if degree > 2}
    for one, other, path in graph.edges(data="path"):
        if one == other or one not in radii or other not in radii:
            continue
        reach = radii[one] + radii[other] + SLACK
        if math.dist(path[0], path[-1]) > reach + SLACK:  # most are, and this is quick
            continue
        if (gap := paths.length(path)) < reach and graph.number_of_edges(one, other) == 1:
            overlapping.add_edge(one, other, gap=gap)
    closest = nx.Graph(
        (one, other)
        for one, other, gap in overlapping.edges(data="gap")
        if gap == min(rival for *_, rival in overlapping.edges((one, other), data="gap"))
    )
    # With a further edge among them, joining them would pinch a loop shut.
    return [
        list(group)
        for group in nx.connected_components(closest)
        if sum(graph.number_of_edges(*pair) for pair in combinations(group, 2)) < len(group)
    ]


def merge(graph: nx.MultiGraph, groups: list[list[Any]]) -> None:
    """Make each group of nodes one node, at their centre and with the first one's name."""
    moves: dict[Any, Move] = {}
    heirs: dict[Any, Any] = {}
    for group in groups:
        heir, members = group[0], [graph.nodes[node] for node in group]
        graph.nodes[heir]["radius"] = max(member["radius"] for member in members)
        centre = np.mean([member["point"] for member in members], axis=0)
        moves |= dict.fromkeys(group, Move(centre))
        heirs |= dict.fromkeys(group[1:], heir)
    move_nodes(graph, moves)
    for one, other, edge in list(graph.edges(heirs, data=True)):
        ends = heirs.get(one, one), heirs.get(other, other)
        if one == other or ends[0] != ends[1]:
            graph.add_edge(*ends, start=heirs.get(edge["start"], edge["start"]), path=edge["path"])
    graph.remove_nodes_from(heirs)
