"""Which way each vein leads, and its Strahler order."""

import networkx as nx

from petscnet.network.skeleton import Edge


def rank_veins(graph: nx.MultiGraph) -> None:
    """Give every edge an `upstream` node and a Strahler `order`.

    Both are defined for trees, so each loop is opened at its least conductive vein. That one has
    order 1, and leads from the higher pressure to the lower.
    """
    pressure = nx.get_node_attributes(graph, "pressure")
    for one, other, edge in graph.edges(data=True):
        edge.update(upstream=max(one, other, key=pressure.__getitem__), order=1)

    forest = nx.maximum_spanning_tree(graph, weight="conductivity")
    for piece in nx.connected_components(forest):
        root = max(sorted(piece), key=lambda node: _claim_to_be_root(graph, node))
        for parent, child in reversed(list(nx.bfs_edges(forest, root))):
            (key,) = forest[parent][child]
            edge = graph.edges[parent, child, key]
            edge["upstream"] = parent
            edge["order"] = _order_above(daughters(graph, child))


def daughters(graph: nx.MultiGraph, node: int) -> list[Edge]:
    return [edge for *_, edge in graph.edges(node, data=True) if edge["upstream"] == node]


def _claim_to_be_root(graph: nx.MultiGraph, node: int) -> tuple[float, bool, float]:
    """The highest pressure; where nothing flows, the tip of the strongest vein."""
    strength = graph.degree(node, weight="conductivity")
    return graph.nodes[node]["pressure"], graph.degree(node) == 1, strength


def _order_above(edges: list[Edge]) -> int:
    orders = [edge["order"] for edge in edges]
    highest = max(orders, default=1)
    return highest + 1 if orders.count(highest) > 1 else highest
