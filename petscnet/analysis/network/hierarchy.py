"""Which way each vein leads, and its Strahler order."""

import networkx as nx
import numpy as np

from petscnet.analysis.network.skeleton import Edge
from petscnet.analysis.network.ties import ranks


def rank_veins(graph: nx.MultiGraph, centre: complex) -> None:
    """Give every edge an `upstream` node and a Strahler `order`.

    Both are defined for trees, so each loop is opened at its least conductive vein. That one has
    order 1, and leads from the higher pressure to the lower.
    """
    for piece in nx.connected_components(graph):
        _rank_piece(graph.subgraph(piece), centre)


def daughters(graph: nx.MultiGraph, node: int) -> list[Edge]:
    return [edge for *_, edge in graph.edges(node, data=True) if edge["upstream"] == node]


def _rank_piece(piece: nx.MultiGraph, centre: complex) -> None:
    nodes = list(piece)
    places = np.array([complex(piece.nodes[node]["x"], piece.nodes[node]["y"]) for node in nodes])
    pressure = [piece.nodes[node]["pressure"] for node in nodes]
    is_tip = [piece.degree(node) == 1 for node in nodes]
    strength = [piece.degree(node, weight="conductivity") for node in nodes]
    # The highest pressure; where nothing flows, the tip of the strongest vein.
    root = ranks(pressure, is_tip, strength, places=places - centre).argmax()

    height = ranks(pressure, -abs(places - places[root]), places=places - centre)
    height_of = dict(zip(nodes, height, strict=True))
    for one, other, edge in piece.edges(data=True):
        edge.update(upstream=max(one, other, key=height_of.__getitem__), order=1)

    tree = _strongest_tree(piece, places[root], centre)
    for parent, child in reversed(list(nx.bfs_edges(tree, nodes[root]))):
        (key,) = tree[parent][child]
        edge = piece.edges[parent, child, key]
        edge["upstream"] = parent
        edge["order"] = _order_above(daughters(piece, child))


def _strongest_tree(piece: nx.MultiGraph, root: complex, centre: complex) -> nx.MultiGraph:
    """Of equally conductive veins it keeps those nearer the root."""
    links, edges = zip(*piece.edges.items(), strict=True)
    middles = np.array([edge["path"].mean() for edge in edges])
    conductivity = [edge["conductivity"] for edge in edges]
    merit = ranks(conductivity, -abs(middles - root), places=middles - centre)
    weighted = [(*link, {"weight": rank}) for link, rank in zip(links, merit, strict=True)]
    return nx.maximum_spanning_tree(nx.MultiGraph(weighted))


def _order_above(edges: list[Edge]) -> int:
    orders = [edge["order"] for edge in edges]
    highest = max(orders, default=1)
    return highest + 1 if orders.count(highest) > 1 else highest
