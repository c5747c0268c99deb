"""The roots, which way each vein leads, and its Strahler order. Nodes are numbered from 0."""

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from petscnet.analysis.network import forests
from petscnet.analysis.network.ties import ranks


def choose_roots(graph: nx.MultiGraph, inlets: set[int], sign: int, centre: np.ndarray) -> None:
    """Give every node `is_root`. Those of a piece are its `inlets`; without one, its highest
    pressure, or its lowest if `sign` is −1; where nothing flows, the tip of its strongest vein.
    """
    if not graph:
        return
    ends, strengths = _ends_and_strengths(graph)
    is_tip = np.bincount(ends.ravel()) == 1
    strength = np.bincount(ends.ravel(), strengths.repeat(2))
    claim = ranks(_pressures(graph, sign), is_tip, strength, places=places_of(graph) - centre)
    is_root = with_a_root_each(ends, np.isin(np.arange(len(graph)), [*inlets]), claim)
    nx.set_node_attributes(graph, dict(enumerate(is_root.tolist())), "is_root")


def with_a_root_each(ends: np.ndarray, is_root: np.ndarray, claim: np.ndarray) -> np.ndarray:
    """Each piece that has no root gets its node with the best claim."""
    piece = forests.pieces(ends, len(claim))
    np.maximum.at(best := np.zeros(len(claim), int), piece, claim)
    return is_root | (claim == best[piece]) & (np.bincount(piece, is_root) == 0)[piece]


def rank_veins(graph: nx.MultiGraph, sign: int, centre: np.ndarray) -> None:
    """Give every edge an `upstream` node and a Strahler `order`.

    Both are defined for trees, so each loop is opened at its weakest vein, and so is each way from
    one root to another. That vein has order 1, and leads from the higher pressure to the lower,
    or the other way if `sign` is −1.
    """
    if not graph:
        return
    edges, places = [edge for *_, edge in graph.edges(data=True)], places_of(graph) - centre
    ends, strengths = _ends_and_strengths(graph)
    is_root = np.array([is_root for _, is_root in graph.nodes(data="is_root")])
    to_roots = KDTree(places[is_root])
    height = ranks(_pressures(graph, sign), -to_roots.query(places)[0], places=places)
    upstream = np.where(height[ends[:, 0]] > height[ends[:, 1]], ends[:, 0], ends[:, 1])

    middles = np.array([edge["path"].sum(axis=0) / len(edge["path"]) for edge in edges]) - centre
    # Of equally strong veins the tree keeps those nearer a root.
    merit = ranks(strengths, -to_roots.query(middles)[0], places=middles)
    links, ground = forests.grounded(ends, is_root), len(graph)
    tree = forests.spanning_tree(links, ground + 1, merit)
    steps = forests.descent(links[tree], ground)
    branches, children = tree[steps[:, 0]], steps[:, 2]
    upstream[branches] = ends[branches].sum(axis=1) - children

    # For each node, the highest order that leaves it, and how many veins have that.
    highest, orders = [1] * ground, np.ones(len(edges), int)
    count = np.bincount(np.delete(upstream, branches), minlength=ground).tolist()
    inward = np.column_stack([branches, upstream[branches], children])[::-1]
    for edge, parent, child in inward.tolist():
        orders[edge] = order = highest[child] + (count[child] > 1)
        if order >= highest[parent]:
            highest[parent], count[parent] = order, 1 + count[parent] * (order == highest[parent])
    for each, node, order in zip(edges, upstream.tolist(), orders.tolist(), strict=True):
        each.update(upstream=node, order=order)


def places_of(graph: nx.MultiGraph) -> np.ndarray:
    return np.array([place for _, place in graph.nodes(data="place")])


def _pressures(graph: nx.MultiGraph, sign: int) -> list[float]:
    return [sign * (pressure or 0.0) for _, pressure in graph.nodes(data="pressure")]


def _ends_and_strengths(graph: nx.MultiGraph) -> tuple[np.ndarray, np.ndarray]:
    rows = [
        (one, other, edge["width"] if edge["conductivity"] is None else edge["conductivity"])
        for one, other, edge in graph.edges(data=True)
    ]
    table = np.array(rows)
    return table[:, :2].astype(int), table[:, 2]
