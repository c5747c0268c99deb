"""The measures that botanists take of a venation, for all veins and for ever wider ones."""

import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from petscnet.analysis.network import areoles, forests
from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.ties import SLACK
from petscnet.analysis.network.wiring import Wiring, points_along

_MOST_WIDTHS = 20


def by_width(network: Network) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The measures of the whole network, and a row of them for each `min_width` of a ladder."""
    graph, centre, domain = network.graph, network.fields.centre, network.domain
    density = "length_per_area" if len(centre) == 2 else "length_per_volume"
    empty = {
        **dict.fromkeys(("tips", "junctions", "edges", "components", "loops"), 0),
        "areoles": 0 if len(centre) == 2 else None,
        **{"total_length": 0.0, "length_per_area": None, "length_per_volume": None, density: 0.0},
        **dict.fromkeys((*areoles.KEYS, "tree_ratio", "distance_to_vein", "robustness")),
    }
    if not graph:
        return empty, []
    wiring = Wiring.of(graph, centre)
    faces = areoles.Areoles(graph, wiring, centre) if len(centre) == 2 else None
    points, owner = points_along(graph, network.resolution)
    gaps, nearest = np.zeros(len(domain.samples)), np.full(len(domain.samples), -1)

    def measures(width: float) -> dict[str, Any]:
        """The widths must rise from call to call."""
        edges, vein, ends, is_root = wiring.at_least(width)
        lengths, degree = np.bincount(vein, wiring.length[edges]), np.bincount(ends.ravel())
        total, nodes = float(lengths.sum()), np.count_nonzero(degree)
        np.minimum.at(merit := np.full(len(ends), len(wiring.merit)), vein, wiring.merit[edges])
        tree = forests.spanning_tree(ends, len(is_root), merit)
        loops = len(ends) - len(tree)
        lost = forests.cut_off_lengths(forests.grounded(ends, is_root), len(is_root), lengths)
        if (is_stale := ~np.isin(nearest, edges)).any():
            is_kept = np.isin(owner, edges, kind="table")
            lines = KDTree(points[is_kept], 64, compact_nodes=False, balanced_tree=False)
            gaps[is_stale], found = lines.query(domain.samples[is_stale])
            nearest[is_stale] = owner[is_kept][found]
        return empty | {
            "tips": int((degree == 1).sum()),
            "junctions": int((degree > 2).sum()),
            "edges": len(ends),
            "components": int(nodes - len(tree)),
            "loops": loops,
            "total_length": total,
            density: total / domain.content if domain.content else None,
            **(faces.measure(edges, loops) if faces else {}),
            "tree_ratio": float(lengths[tree].sum() / total),
            "distance_to_vein": float(gaps.mean()) if gaps.size else None,
            "robustness": float(1 - lost.mean() / total),
        }

    whole = measures(0.0)
    widths = _ladder(wiring.width, max(network.fields.size))
    return whole, [{"min_width": width} | measures(width) for width in widths]


def _ladder(widths: np.ndarray, side: float) -> list[float]:
    """The longest side times powers of √2, so that runs of one size have the same rungs."""
    if not (widths := widths[widths > 0]).size:
        return []
    low, high = (
        math.floor(2 * math.log2(each / side) + SLACK) for each in (widths.min(), widths.max())
    )
    return [side * 2 ** (k / 2) for k in range(low, high + 1)][-_MOST_WIDTHS:]
