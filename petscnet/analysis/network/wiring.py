"""A graph as arrays, and what is left of it above a least width."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from petscnet.analysis.network import forests, paths
from petscnet.analysis.network.graph import End, Network, kind_of, vein
from petscnet.analysis.network.hierarchy import places_of, rank_veins, with_a_root_each
from petscnet.analysis.network.skeleton import Edge
from petscnet.analysis.network.ties import SLACK, ranks


class Remains(NamedTuple):
    """Some of a graph's edges. Those that meet at a node with no other are pieces of one vein."""

    edges: np.ndarray  # their numbers
    vein: np.ndarray  # the number of each one's vein
    ends: np.ndarray  # the two nodes of each vein
    is_root: np.ndarray  # by node


@dataclass(frozen=True)
class Wiring:
    """The edges are in the graph's order."""

    ends: np.ndarray
    length: np.ndarray
    width: np.ndarray
    merit: np.ndarray  # the rank by least width
    is_root: np.ndarray
    claim: np.ndarray  # the rank of each node by its nearness to a root

    @classmethod
    def of(cls, graph: nx.MultiGraph, centre: np.ndarray) -> "Wiring":
        """The graph must have an edge."""
        edges = [edge for *_, edge in graph.edges(data=True)]
        ends = np.array([[end.node for end in edge["ends"]] for edge in edges])
        length, width, least = (
            np.array([edge[name] for edge in edges]) for name in ("length", "width", "least_width")
        )
        places = places_of(graph) - centre
        is_root = np.array([is_root for _, is_root in graph.nodes(data="is_root")])
        merit = ranks(least, -length, places=places[ends].mean(axis=1))
        claim = ranks(-KDTree(places[is_root]).query(places)[0], places=places)
        return cls(ends, length, width, merit, is_root, claim)

    def at_least(self, width: float) -> Remains:
        """A piece that has lost its root gets its node nearest to one."""
        (edges,) = np.nonzero(self.width >= width * (1 - SLACK))
        ends = self.ends[edges]
        degree = np.bincount(ends.ravel(), minlength=len(self.claim))
        is_root = with_a_root_each(ends, self.is_root, self.claim) & (degree > 0)
        halves = np.argsort(ends.ravel(), kind="stable")
        is_bend = ((degree == 2) & ~is_root)[ends.ravel()[halves]]
        veins = forests.pieces(halves[is_bend].reshape(-1, 2) // 2, len(edges))
        outer = halves[~is_bend]
        outer = outer[np.argsort(veins[outer // 2], kind="stable")]
        return Remains(edges, veins, ends.ravel()[outer].reshape(-1, 2), is_root)


def cut_down(network: Network, min_width: float | None) -> Network:
    """Only the veins that are at least so wide."""
    if not min_width:
        return network
    graph = joined(network.graph, network.fields.centre, min_width)
    rank_veins(graph, network.sign, network.fields.centre)
    return replace(network, graph=graph, min_width=min_width)


def joined(old: nx.MultiGraph, centre: np.ndarray, min_width: float = 0.0) -> nx.MultiGraph:
    """The edges at least so wide, without the nodes that join just two and are no root."""
    graph = nx.MultiGraph()
    if not old:
        return graph
    remains, edges = Wiring.of(old, centre).at_least(min_width), [*old.edges.values()]
    number: dict[int, int] = {}
    for node, degree in zip(*np.unique(remains.ends, return_counts=True), strict=True):
        number[node] = len(number)
        about = {"kind": kind_of(degree), "is_root": bool(remains.is_root[node])}
        graph.add_node(number[node], **old.nodes[node] | about)
    groups: list[list[Edge]] = [[] for _ in remains.ends]
    for edge, group in zip(remains.edges.tolist(), remains.vein.tolist(), strict=True):
        groups[group].append(edges[edge])
    for key, (parts, (start, end)) in enumerate(zip(groups, remains.ends.tolist(), strict=True)):
        graph.add_edge(number[start], number[end], key, **_in_one(parts, start, number))
    return graph


def _in_one(parts: list[Edge], node: int, number: dict[int, int]) -> Edge:
    """One vein of these parts, from this node on. Its numbers are their means by length."""
    meeting: dict[int, list[int]] = {}
    for k, part in enumerate(parts):
        for end in part["ends"]:
            meeting.setdefault(end.node, []).append(k)
    line, ends = list[np.ndarray](), list[End]()
    for _ in parts:
        part = parts[k := meeting[node].pop()]
        step = 1 if part["ends"][0].node == node else -1
        line.append(part["path"][::step][bool(line) :])
        ends += part["ends"][::step]
        node = ends[-1].node
        meeting[node].remove(k)
    length = sum(part["length"] for part in parts)
    means = [
        sum(part[name] * part["length"] for part in parts) / length
        for name in ("width", "conductivity", "flux")
        if parts[0][name] is not None
    ]
    outer = [end._replace(node=number[end.node]) for end in (ends[0], ends[-1])]
    least = min(part["least_width"] for part in parts)
    return vein(np.concatenate(line), outer, length, *means) | {"least_width": least}


def points_along(graph: nx.MultiGraph, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Points on all centre lines, about so far apart or less, and the number of each one's edge."""
    lines = [path for *_, path in graph.edges(data="path")]
    return paths.subdivided(lines, 1.5 * spacing)
