"""The numbers that describe a network, as network.json holds them."""

import bisect
import itertools
import math
from typing import Any

import networkx as nx
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import minimum_spanning_tree

from petscnet.analysis.network.graph import End, Network, downstream
from petscnet.analysis.network.reticulation import by_width

FORMAT_VERSION = 1
_MURRAY_RANGE = (0.25, 10.0)
_NEARLY_ALL = 0.98

# The veins that lead into a junction, and those that lead away.
Fork = tuple[list[End], list[End]]


def measure(network: Network) -> dict[str, Any]:
    graph, fields = network.graph, network.fields
    whole, curves = by_width(network)
    total_length = whole["total_length"]
    fluxes = [flux for *_, flux in graph.edges(data="flux") if flux is not None]
    radius_by_length = sum(edge["radius"] * edge["length"] for edge in graph.edges.values())
    forks = _forks(graph)
    angles = [angle for fork in forks for angle in _branching_angles(*fork)]
    orders = _strahler_orders(graph)
    single_parent_forks = [fork for fork in forks if len(fork[0]) == 1]
    return {
        "format_version": FORMAT_VERSION,
        "model": fields.model,
        "time": fields.time,
        "dimension": len(fields.size),
        "threshold": network.threshold,
        "min_width": network.min_width,
        "resolution": None if network.origin == "graph" else network.resolution,
        "rooted_at": network.rooted_at,
        "inlets": network.inlets.tolist(),
        **whole,
        **_sizes(network),
        "mean_radius": radius_by_length / total_length if total_length else None,
        "peak_flux": max(fluxes, default=None),
        "strahler_order": len(orders),
        "strahler_orders": orders,
        "branching_angles": sorted(angles),
        "mean_branching_angle": float(np.mean(angles)) if angles else None,
        "murray_exponent": _murray_exponent(single_parent_forks),
        "murray_junctions": len(single_parent_forks),
        "by_width": curves,
        "warnings": network.doubts + _doubts(whole, network),
    }


def _doubts(whole: dict[str, Any], network: Network) -> list[str]:
    areoles, loops = whole["areoles"] or 0, whole["loops"]
    if len(network.fields.size) == 3 or areoles >= _NEARLY_ALL * loops:
        return []
    effect = f"only {areoles} of the {loops} loops are areoles" if areoles else "it has no areoles"
    return [f"some centre lines of the graph cross without a junction, so {effect}."]


def _sizes(network: Network) -> dict[str, float | None]:
    """Areas in the plane, and volumes in space."""
    is_flat, content = len(network.fields.size) == 2, network.domain.content
    filled = sum(
        vein["length"] * (vein["width"] if is_flat else math.pi * vein["radius"] ** 2)
        for vein in network.graph.edges.values()
    )
    name = "area" if is_flat else "volume"
    nothing = dict.fromkeys(("area", "vein_area", "volume", "vein_volume"))
    return nothing | {name: content, f"vein_{name}": float(filled)}


def _forks(graph: nx.MultiGraph) -> list[Fork]:
    """The junctions that two veins or more lead away from."""
    forks: dict[int, Fork] = {node: ([], []) for node in graph}
    for one, other, edge in graph.edges(data=True):
        if one == other:
            continue  # a ring leads neither in nor away
        first, last = edge["ends"][downstream(edge)]
        forks[first.node][1].append(first)
        forks[last.node][0].append(last)
    return [(parents, daughters) for parents, daughters in forks.values() if len(daughters) > 1]


def _branching_angles(parents: list[End], daughters: list[End]) -> list[float]:
    """The angles between neighbouring daughters, in degrees."""
    if len(daughters[0].direction) == 3:  # the neighbours are those of the shortest tree
        directions = np.array([end.direction for end in daughters])
        angles = np.degrees(np.arccos(np.clip(directions @ directions.T, -1, 1)))
        return (minimum_spanning_tree(np.triu(angles + 1, 1)).data - 1).tolist()  # 0 is no link
    bearings = sorted(map(_bearing, daughters))
    gaps = [last - first for first, last in itertools.pairwise([*bearings, bearings[0] + 360])]
    # One gap is the parent's. With several parents, or none, it is the widest that they may have.
    entered = [bisect.bisect_left(bearings, _bearing(parent)) - 1 for parent in parents]
    del gaps[max(entered or range(len(gaps)), key=gaps.__getitem__)]
    return gaps


def _bearing(end: End) -> float:
    return math.degrees(math.atan2(end.direction[1], end.direction[0]))


def _strahler_orders(graph: nx.MultiGraph) -> list[dict[str, float]]:
    lengths: dict[int, list[float]] = {}
    for *_, edge in graph.edges(data=True):
        lengths.setdefault(edge["order"], []).append(edge["length"])
    return [
        {"order": order, "edges": len(lengths[order]), "length": sum(lengths[order])}
        for order in sorted(lengths)
    ]


def _murray_exponent(forks: list[Fork]) -> float | None:
    """The k that best fits w^k = Σ w_i^k, by least squares in the logarithm of the parent's w."""
    ratios = [
        np.array([daughter.width for daughter in daughters]) / parent.width
        for (parent,), daughters in forks
        if parent.width > 0 and any(daughter.width > 0 for daughter in daughters)
    ]

    if not ratios:
        return None
    every, starts = np.concatenate(ratios), np.cumsum([0, *map(len, ratios[:-1])])

    def misfit(k: float) -> float:
        return np.sum((np.log(np.add.reduceat(every**k, starts)) / k) ** 2)

    best = minimize_scalar(misfit, bounds=_MURRAY_RANGE, method="bounded")
    # Daughters as wide as their parents push k to the end of any range: the law does not hold.
    return float(best.x) if best.fun < min(map(misfit, _MURRAY_RANGE)) else None
