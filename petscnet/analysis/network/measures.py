"""The numbers that describe a network, as network.json holds them."""

from typing import Any

import networkx as nx
import numpy as np
from scipy.optimize import minimize_scalar

from petscnet.analysis.network.graph import End, Network

FORMAT_VERSION = 1
_MURRAY_RANGE = (0.25, 10.0)

# The veins that lead into a junction, and those that lead away.
Fork = tuple[list[End], list[End]]


def measure(network: Network) -> dict[str, Any]:
    graph, fields = network.graph, network.fields
    kinds = [kind for _, kind in graph.nodes(data="kind")]
    components = nx.number_connected_components(graph)
    total_length = float(graph.size(weight="length"))
    area = float(fields.mask.mean()) * fields.size[0] * fields.size[1]
    forks = _forks(graph)
    angles = [angle for fork in forks for angle in _branching_angles(*fork)]
    orders = _strahler_orders(graph)
    single_parent_forks = [fork for fork in forks if len(fork[0]) == 1]
    return {
        "format_version": FORMAT_VERSION,
        "model": fields.model,
        "time": fields.time,
        "threshold": network.threshold,
        "resolution": network.resolution,
        "tips": kinds.count("tip"),
        "junctions": kinds.count("junction"),
        "edges": graph.number_of_edges(),
        "components": components,
        "loops": graph.number_of_edges() - graph.number_of_nodes() + components,
        "total_length": total_length,
        "area": area,
        "length_per_area": total_length / area if area else 0.0,
        "strahler_order": len(orders),
        "strahler_orders": orders,
        "branching_angles": sorted(angles),
        "mean_branching_angle": float(np.mean(angles)) if angles else None,
        "murray_exponent": _murray_exponent(single_parent_forks),
        "murray_junctions": len(single_parent_forks),
    }


def _forks(graph: nx.MultiGraph) -> list[Fork]:
    """The junctions that two veins or more lead away from."""
    forks: dict[int, Fork] = {node: ([], []) for node in graph}
    for one, other, edge in graph.edges(data=True):
        if one == other:
            continue  # a ring leads neither in nor away
        first, last = edge["ends"][:: 1 if edge["ends"][0].node == edge["upstream"] else -1]
        forks[first.node][1].append(first)
        forks[last.node][0].append(last)
    return [(parents, daughters) for parents, daughters in forks.values() if len(daughters) > 1]


def _branching_angles(parents: list[End], daughters: list[End]) -> list[float]:
    """The angles between neighbouring daughters, in degrees."""
    bearings = np.sort([np.angle(end.direction, deg=True) for end in daughters])
    gaps = np.diff(bearings, append=bearings[0] + 360)
    # One gap is the parent's. With several parents, or none, it is the widest that they may have.
    entered = np.searchsorted(bearings, [np.angle(end.direction, deg=True) for end in parents]) - 1
    return np.delete(gaps, max(entered if parents else range(len(gaps)), key=gaps.item)).tolist()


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

    def misfit(k: float) -> float:
        return sum((np.log(np.sum(ratio**k)) / k) ** 2 for ratio in ratios)

    best = minimize_scalar(misfit, bounds=_MURRAY_RANGE, method="bounded")
    # Daughters as wide as their parents push k to the end of any range: the law does not hold.
    return float(best.x) if best.fun < min(map(misfit, _MURRAY_RANGE)) else None
