"""Pieces, spanning trees and bridges of a graph given as a row of two nodes for each edge."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array, csgraph


def pieces(ends: np.ndarray, nodes: int) -> np.ndarray:
    """The number of each node's connected piece."""
    return csgraph.connected_components(_matrix(ends, nodes), directed=False)[1]


def mergers(ends: np.ndarray, nodes: int) -> Iterator[tuple[int, int, int]]:
    """Kruskal's algorithm: each edge in turn that joins two groups of nodes, and their sizes."""
    parent, size = list(range(nodes)), [1] * nodes
    for edge, (one, other) in enumerate(ends.tolist()):
        while parent[one] != one:
            one = parent[one]
        while parent[other] != other:
            other = parent[other]
        if one != other:
            small, large = (one, other) if size[one] < size[other] else (other, one)
            yield edge, size[small], size[large]
            parent[small] = large
            size[large] += size[small]


def spanning_tree(ends: np.ndarray, nodes: int, merit: np.ndarray) -> np.ndarray:
    """The edges of the forest that has the most merit."""
    order = np.argsort(-merit, kind="stable")
    return order[[edge for edge, *_ in mergers(ends[order], nodes)]]


def grounded(ends: np.ndarray, is_root: np.ndarray) -> np.ndarray:
    """The edges with all roots made into one new node, whose number is the last."""
    return np.where(is_root[ends], len(is_root), ends)


def descent(ends: np.ndarray, ground: int) -> np.ndarray:
    """Rows of an edge, its parent node and its child, for a tree outward from the last node."""
    order, parents = csgraph.breadth_first_order(_matrix(ends, ground + 1), ground, directed=False)
    edge_to = np.zeros(ground + 1, int)
    for child, parent in ends.T, ends.T[::-1]:
        (leading,) = np.nonzero(parents[child] == parent)
        edge_to[child[leading]] = leading
    children = order[1:]
    return np.column_stack([edge_to[children], parents[children], children])


def cut_off_lengths(ends: np.ndarray, ground: int, lengths: np.ndarray) -> np.ndarray:
    """For each edge, the length that loses its way to the ground without it; its own too.

    Each edge beside a spanning tree adds a random number at one end and takes it at the other.
    Those below a bridge sum to 0, and below any other edge only by a chance of 2⁻⁶².
    """
    tree = descent(ends, ground)
    tokens = np.random.default_rng(0).integers(1, 1 << 62, len(ends))
    tokens[tree[:, 0]] = 0
    np.add.at(balance := np.zeros(ground + 1, np.int64), ends, np.outer(tokens, [1, -1]))
    holder = ends[:, 0].copy()
    holder[tree[:, 0]] = tree[:, 2]
    below, open_loops = np.bincount(holder, lengths, ground + 1).tolist(), balance.tolist()
    lost = lengths.copy()
    for edge, parent, child in tree[::-1].tolist():
        below[parent] += below[child]
        open_loops[parent] += open_loops[child]
        if open_loops[child] % (1 << 64) == 0:
            lost[edge] = below[child]
    return lost


def _matrix(ends: np.ndarray, nodes: int) -> coo_array:
    return coo_array((np.ones(len(ends)), tuple(ends.T.astype(np.int32))), (nodes, nodes))
