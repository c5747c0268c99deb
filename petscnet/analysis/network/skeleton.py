"""The veins' centre lines as a graph. A node has a `point` and a `radius`, an edge a `path`.

No step depends on the order of the nodes or on the direction of a path, which a mirror changes.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from petscnet.analysis.network import paths
from petscnet.analysis.network.bitmap import Bitmap
from petscnet.analysis.network.stitching import trace_chains
from petscnet.analysis.network.ties import SLACK
from petscnet.runtime.mpi import MPI

Edge = dict[str, Any]

_SHORTEST_PIECE_PIXELS = 8  # less is a bead or two of a vein that the grid does not resolve


class Move(NamedTuple):
    """A node's new point. Its veins lead straight there from `clearance` around the old one."""

    point: np.ndarray
    clearance: float = 0.0


def trace_skeleton(
    veins: Bitmap, comm: MPI.Comm, is_exact: bool, has_every_order: bool
) -> nx.MultiGraph:
    """If the bitmap `is_exact`, each of its holes is a loop, however small the piece. If it
    `has_every_order`, the veinlets of a broad vein may be shorter than that is wide.
    """
    graph, chains = nx.MultiGraph(), trace_chains(veins, comm)
    for path, ends, radii in zip(
        chains.paths, chains.ends.tolist(), chains.radii.tolist(), strict=True
    ):
        for node, at, radius in zip(ends, (0, -1), radii, strict=True):
            graph.add_node(node, point=path[at].copy(), radius=radius)
        graph.add_edge(*ends, start=ends[0], path=path)
    del chains
    _dissolve_bends(graph, list(graph))
    bits = veins if has_every_order else None
    while spurs := [n for n, degree in graph.degree if degree == 1 and _is_spur(graph, n, bits)]:
        junctions = sorted({junction for spur in spurs for junction in graph[spur]})
        graph.remove_nodes_from(spurs)
        _dissolve_bends(graph, junctions)
    _drop_blobs(graph, veins, is_exact)
    while groups := _closest_junctions(graph):
        merge(graph, groups)
    return graph


def arms(graph: nx.MultiGraph, node: Any) -> Iterator[tuple[Any, Edge, np.ndarray]]:
    """The far node, the edge and the outward path of each vein at a node; a ring comes twice."""
    for other, parallel in graph.adj[node].items():
        for edge in parallel.values():
            if edge["start"] == node:
                yield other, edge, edge["path"]
            if edge["start"] == other:
                yield other, edge, edge["path"][::-1]


def move_nodes(graph: nx.MultiGraph, moves: dict[Any, Move]) -> None:
    for one, other, edge in graph.edges(moves, data=True):
        path, ends = edge["path"], (one, other) if edge["start"] == one else (other, one)
        head, tail = (moves.get(node) or Move(graph.nodes[node]["point"]) for node in ends)
        # A ring must not be cut away altogether.
        most = paths.norm(path - path[0]).max() / 2 if one == other else np.inf
        first = paths.points_within(path, min(head.clearance, most))
        last = paths.points_within(path[::-1], min(tail.clearance, most))
        edge["path"] = np.concatenate([head.point[None], path[first:-last], tail.point[None]])
    for node, move in moves.items():
        graph.nodes[node]["point"] = move.point


def dissolve(graph: nx.MultiGraph, node: Any) -> None:
    """Remove a node that has two edges, and join them."""
    (start, _, back), (end, _, onward) = arms(graph, node)
    graph.remove_node(node)
    graph.add_edge(start, end, start=start, path=np.concatenate([back[::-1], onward[1:]]))


def _dissolve_bends(graph: nx.MultiGraph, nodes: list[int]) -> None:
    """Leave only tips and junctions, and one node on a bare ring."""
    for node in nodes:
        if graph.degree(node) == 2 and not graph.has_edge(node, node):
            dissolve(graph, node)


def _is_spur(graph: nx.MultiGraph, node: Any, veins: Bitmap | None) -> bool:
    """A tip that barely sticks out of its junction comes from a bump in the vein's edge.

    With `veins`, it is a veinlet all the same if what sticks out is twice as long as it is wide.
    """
    ((junction, _, path),) = arms(graph, node)
    radius = graph.nodes[junction]["radius"]
    beyond = paths.length(path) - radius - 2
    if beyond >= radius or graph.degree(junction) < 3:
        return False
    if veins is None or beyond < 4:
        return True
    return beyond < 4 * float(veins.radius(paths.evenly_spaced(path)[round(beyond / 2) + 1]))


def _drop_blobs(graph: nx.MultiGraph, veins: Bitmap, keeps_loops: bool) -> None:
    """A separate piece is a vein only if its centre line is twice as long as it is wide."""
    for piece in list(nx.connected_components(graph)):
        lines = [path for *_, path in graph.edges(piece, data="path")]
        length = sum(map(paths.length, lines))
        if length > 2 * max(veins.shape) or (keeps_loops and len(lines) >= len(piece)):
            continue
        if (
            length < _SHORTEST_PIECE_PIXELS
            or length < 4 * veins.radius(np.concatenate(lines)).max()
        ):
            graph.remove_nodes_from(piece)


def _closest_junctions(graph: nx.MultiGraph) -> list[list[Any]]:
    """Thinning splits a crossing into forks whose discs overlap. These are the next to join."""
    overlapping = nx.Graph()
    radii = {node: graph.nodes[node]["radius"] for node, degree in graph.degree if degree > 2}
    for one, other, path in graph.edges(data="path"):
        if one == other or one not in radii or other not in radii:
            continue
        reach = radii[one] + radii[other] + SLACK
        if math.dist(path[0].tolist(), path[-1].tolist()) > reach + SLACK:
            continue  # as most do, and this is quicker than their length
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
