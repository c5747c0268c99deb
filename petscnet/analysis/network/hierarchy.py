"""Which way each vein leads, and its Strahler order."""

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from petscnet.analysis.network.skeleton import Edge
from petscnet.analysis.network.ties import ranks

_GROUND = -1  # joins all roots, so that one tree spans every piece and every inlet


def rank_veins(graph: nx.MultiGraph, inlets: set[int], sign: int, centre: np.ndarray) -> None:
    """Give every edge an `upstream` node and a Strahler `order`.

    Both are defined for trees, so each loop is opened at its weakest vein, and so is each way from
    one inlet to another. That vein has order 1, and leads from the higher pressure to the lower,
    or the other way if `sign` is −1. The nodes are numbered from 0.
    """
    if not graph:
        return
    nodes = graph.nodes.values()
    places = np.array([node["place"] for node in nodes]) - centre
    pressure = [sign * (node["pressure"] or 0.0) for node in nodes]
    is_tip = [degree == 1 for _, degree in graph.degree]
    strength = [sum(_strength(edge) for *_, edge in graph.edges(n, data=True)) for n in graph]
    # Without an inlet, the highest pressure; where nothing flows, the tip of the strongest vein.
    claim = ranks(pressure, is_tip, strength, places=places)
    unfed = [piece for piece in nx.connected_components(graph) if not piece & inlets]
    roots = sorted([*inlets, *(max(piece, key=claim.item) for piece in unfed)])

    to_roots = KDTree(places[roots])
    height = ranks(pressure, -to_roots.query(places)[0], places=places)
    for one, other, edge in graph.edges(data=True):
        edge.update(upstream=max(one, other, key=height.item), order=1)

    links, edges = zip(*graph.edges.items(), strict=True)
    middles = np.array([edge["path"].mean(axis=0) for edge in edges]) - centre
    # Of equally strong veins the tree keeps those nearer a root.
    merit = ranks([*map(_strength, edges)], -to_roots.query(middles)[0], places=middles)
    weighted = nx.MultiGraph([(_GROUND, root, 0, {"weight": len(edges)}) for root in roots])
    weighted.add_edges_from((*k, {"weight": rank}) for k, rank in zip(links, merit, strict=True))
    tree = nx.maximum_spanning_tree(weighted)
    for parent, child in reversed(list(nx.bfs_edges(tree, _GROUND))[len(roots) :]):
        (key,) = tree[parent][child]
        edge = graph.edges[parent, child, key]
        edge["upstream"] = parent
        edge["order"] = _order_above(graph, child)


def _strength(edge: Edge) -> float:
    return edge["width"] if edge["conductivity"] is None else edge["conductivity"]


def _order_above(graph: nx.MultiGraph, node: int) -> int:
    orders = [
        edge["order"] for *_, edge in graph.edges(node, data=True) if edge["upstream"] == node
    ]
    highest = max(orders, default=1)
    return highest + 1 if orders.count(highest) > 1 else highest
