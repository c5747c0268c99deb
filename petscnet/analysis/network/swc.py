"""A tree as SWC: a row for each point, with its radius and its parent.

Readers and meshers want one stem at a root, and forks of two.
"""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from petscnet.analysis.network import paths
from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.tree import Tree
from petscnet.store.atomic import write_text

_SOMA, _BRANCH = 1, 3  # SWC's types, which come from neurons


class Points(NamedTuple):
    """Each comes after its parent, which is −1 for a root."""

    place: np.ndarray
    parent: np.ndarray
    flow: np.ndarray
    radius: np.ndarray  # as measured


def points_of(network: Network, tree: Tree) -> Points:
    """The flow falls evenly along a vein that forks. One that ends delivers all of it there."""
    veins = [*network.graph.edges.values()]
    lines, daughters = {}, defaultdict[int, list[tuple[int, int]]](list)
    for edge, parent, child in sorted(tree.steps, key=lambda step: tree.flow[step[0]]):
        path = veins[edge]["path"][:: 1 if veins[edge]["ends"][0].node == parent else -1]
        line = paths.corners(path, network.resolution)
        lines[edge] = line if len(line) > 2 else np.linspace(line[0], line[-1], 3)
        daughters[parent].append((edge, child))
    rows: list[tuple[np.ndarray, int, float, float]] = []
    row_of: dict[int, int] = {}

    def add(place: np.ndarray, parent: int, flow: float, edge: int) -> int:
        rows.append((place, parent, flow, veins[edge]["radius"]))
        return len(rows) - 1

    def flow_into(edges: list[tuple[int, int]]) -> float:
        return float(sum(tree.flow[edge] for edge, _ in edges))

    for node in dict.fromkeys(parent for _, parent, _ in tree.steps):
        leaving, main = daughters[node], daughters[node][-1][0]
        if (row := row_of.get(node, -1)) < 0:
            stem = _stem(network, [lines[edge] for edge, _ in leaving], veins[main]["radius"])
            for place in stem:
                row = add(place, row, flow_into(leaving), main)
        for k, (edge, child) in enumerate(leaving):
            if 0 < k < len(leaving) - 1:  # it leaves the main daughter a little further on
                start, second = lines[main][:2]
                place = start + (second - start) * k / (2 * len(leaving))
                row = add(place, row, flow_into(leaving[k:]), main)
            last, line = row, lines[edge][1:]
            way = paths.norm(np.diff(line, axis=0, prepend=line[:1])).cumsum()
            ends = tree.flow[edge], flow_into(daughters[child] or [(edge, child)])
            for place, flow in zip(line, np.interp(way, way[[0, -1]], ends), strict=True):
                last = add(place, last, flow, edge)
            row_of[child] = last
    return Points(*map(np.array, zip(*rows, strict=True)))


def _stem(network: Network, lines: list[np.ndarray], radius: float) -> np.ndarray:
    """The points up to a root. They begin at the inlet, unless that would be a hairpin."""
    root, length = lines[0][0], max(radius, network.resolution)
    # The main vein counts double, so that two opposite ones still give a direction.
    ahead = paths.unit(np.array([line[1] - root for line in [*lines, lines[-1]]]) / length).sum(0)
    gaps = paths.norm(network.inlets - root)
    inlet = network.inlets[gaps.argmin()] if gaps.size else root
    if paths.norm(inlet - root) > network.resolution and (
        len(lines) > 1 or (root - inlet) @ ahead > 0
    ):
        return np.linspace(inlet, root, 3)
    return np.linspace(root - length * paths.unit(ahead), root, 3) if len(lines) > 1 else root[None]


def save_swc(path: Path, points: Points, radii: np.ndarray, remark: str) -> None:
    is_root = points.parent < 0
    # Readers refuse a second soma.
    kinds = np.where(is_root & (is_root.sum() == 1), _SOMA, _BRANCH)
    places = np.pad(points.place, [(0, 0), (0, 3 - points.place.shape[1])])
    columns = kinds, places, radii, np.where(is_root, -1, points.parent + 1)
    rows = (
        f"{number} {kind} {x:.9g} {y:.9g} {z:.9g} {radius:.7g} {parent}\n"
        for number, (kind, (x, y, z), radius, parent) in enumerate(zip(*columns, strict=True), 1)
    )
    write_text(path, f"# {remark}\n# number type x y z radius parent\n{''.join(rows)}")
