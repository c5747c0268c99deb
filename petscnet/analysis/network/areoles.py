"""The faces between the centre lines of a flat graph: their shapes, and how they nest."""

import networkx as nx
import numpy as np

from petscnet.analysis.network import forests
from petscnet.analysis.network.wiring import Wiring

KEYS = ("areole_area", "circularity", "elongation", "nesting_ratio")
_LEAST_SHARE = 0.75  # of the loops: with fewer faces, the graph is too far from flat
_PATHS_AT_ONCE = 10_000


class Areoles:
    """Half edge 2k runs along edge k's path, and 2k + 1 against it."""

    def __init__(self, graph: nx.MultiGraph, wiring: Wiring, centre: np.ndarray) -> None:
        lines = [path for *_, path in graph.edges(data="path")]
        steps = np.array([(line[1] - line[0], line[-2] - line[-1]) for line in lines])
        bearings = np.arctan2(steps[..., 1], steps[..., 0]).ravel()
        self._wiring, self._around = wiring, np.lexsort([bearings, wiring.ends.ravel()])
        starts = range(0, len(lines), _PATHS_AT_ONCE)
        self._moments = np.hstack([_moments(lines[k : k + _PATHS_AT_ONCE], centre) for k in starts])

    def measure(self, edges: np.ndarray, loops: int) -> dict[str, float | None]:
        """Of the graph that has these edges alone, and so many loops."""
        if not loops:
            return {}
        sides, wiring = self._faces(edges), self._wiring
        # A veinlet that ends in an areole is no part of its outline.
        is_wall = sides[:, 0] != sides[:, 1]
        sides, edges = sides[is_wall], edges[is_wall]
        faces, count = sides.ravel(), sides.max(initial=0) + 1
        signed = np.multiply.outer(self._moments[:, edges], [1, -1]).reshape(6, -1)
        area, *integrals = (np.bincount(faces, each, count) for each in signed)
        is_areole = area > 0  # the way around the outside runs clockwise
        if is_areole.sum() < _LEAST_SHARE * loops:
            return {"areoles": None}
        perimeter = np.bincount(faces, wiring.length[edges].repeat(2), count)[is_areole]
        area = area[is_areole]
        x, y, xx, xy, yy = (each[is_areole] / area for each in integrals)
        xx, xy, yy = xx - x * x, xy - x * y, yy - y * y
        mean, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        is_sound = mean > spread  # not where a sliver's two sides cross

        is_inner = is_areole[sides].all(axis=1)
        thinnest_first = sides[is_inner][np.argsort(wiring.merit[edges[is_inner]])]
        scores = [small / large for _, small, large in forests.mergers(thinnest_first, count)]
        elongations = np.sqrt((mean + spread)[is_sound] / (mean - spread)[is_sound])
        columns = area, 4 * np.pi * area / perimeter**2, elongations, np.array(scores)
        return {"areoles": len(area)} | {
            key: float(np.mean(each)) if len(each) else None
            for key, each in zip(KEYS, columns, strict=True)
        }

    def _faces(self, edges: np.ndarray) -> np.ndarray:
        """The numbers of the faces to the left and the right of each edge."""
        ends = self._wiring.ends
        is_kept = np.zeros(len(ends), bool)
        is_kept[edges] = True
        around = self._around[is_kept[self._around // 2]]
        first = np.flatnonzero(np.diff(ends.ravel()[around], prepend=-1))
        clockwise = np.roll(around, 1)
        clockwise[first] = around[np.roll(first, -1) - 1]
        faces = forests.pieces(np.column_stack([around ^ 1, clockwise]), ends.size)
        return faces.reshape(-1, 2)[edges]


def _moments(lines: list[np.ndarray], centre: np.ndarray) -> np.ndarray:
    """Each line's part in ∫1, x, y, x², xy and y² over a face to its left, by Green's theorem."""
    points, starts = np.concatenate(lines) - centre, np.cumsum([0, *map(len, lines)])
    (x, y), (u, v) = points[:-1].T, points[1:].T
    cross = x * v - u * y
    cross[starts[1:-1] - 1] = 0  # from one line to the next
    terms = (
        *(1 / 2, (x + u) / 6, (y + v) / 6, (x * x + x * u + u * u) / 12),
        *((2 * x * y + x * v + u * y + 2 * u * v) / 24, (y * y + y * v + v * v) / 12),
    )
    return np.array([np.add.reduceat(cross * term, starts[:-1]) for term in terms])
