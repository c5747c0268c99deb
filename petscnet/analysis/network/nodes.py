"""Where the nodes belong. Thinning misses by about a vein's width, and knows of no source."""

from typing import Any

import networkx as nx
import numpy as np

from petscnet.analysis.network import paths
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.skeleton import Move, arms, move_nodes
from petscnet.analysis.network.ties import SLACK, levelled, ranks

# Lines that are all but parallel do not fix a point; this pull toward the old place does.
_ANCHORING = 0.005
_FLAT = 0.02  # of the pressure drop along a vein: a lower peak is no source
_STEP_PIXELS = 0.1


def place_nodes(graph: nx.MultiGraph, raster: Raster) -> None:
    """All junctions move at once, and then all tips, so that their order does not matter."""
    junctions = [node for node, degree in graph.degree if degree > 2]
    tips = [node for node, degree in graph.degree if degree == 1]
    for nodes, find_move in (junctions, _move_to_crossing), (tips, _move_to_end):
        move_nodes(graph, {n: move for n in nodes if (move := find_move(graph, n, raster))})


def add_roots(graph: nx.MultiGraph, raster: Raster) -> None:
    """Put a node at each piece's highest pressure, which may lie along a vein: the foot of a V."""
    for piece in list(nx.connected_components(graph)):
        links = list(graph.edges(piece, keys=True, data=True))
        point = _summit(np.concatenate([edge["path"] for *_, edge in links]), raster)
        one, other, key, edge = next(link for link in links if point in link[3]["path"])
        path, radius = edge["path"], float(raster.radius(point))
        peak = int((path == point).argmax())
        if one == other and graph.degree(one) == 2:  # a bare ring, whose one node may be anywhere
            graph.add_node(one, point=point, radius=radius)
            edge["path"] = np.r_[path[peak:-1], path[: peak + 1]]
            continue
        pressure = raster.sample(raster.fields.pressure, path)
        rise = pressure[peak] - pressure[[0, -1]].max()
        is_near_an_end = np.abs(path[[0, -1]] - point).min() < 1.5 * radius + 2 - SLACK
        if is_near_an_end or rise <= _FLAT * np.ptp(pressure) + SLACK * abs(pressure[peak]):
            continue  # the node at that end will do
        root, end = ("root", point), other if edge["start"] == one else one
        graph.remove_edge(one, other, key)
        graph.add_node(root, point=point, radius=radius)
        graph.add_edge(edge["start"], root, start=edge["start"], path=path[: peak + 1])
        graph.add_edge(root, end, start=root, path=path[peak:])


def _summit(points: np.ndarray, raster: Raster) -> complex:
    """The point of highest pressure; of several, the one in their middle."""
    points = np.unique(points)
    pressure = levelled(raster.sample(raster.fields.pressure, points))
    top = points[pressure == pressure.max()]
    places = raster.position(top) - complex(*raster.fields.size) / 2
    return top[ranks(-abs(top - top.mean()), places=places).argmax()]


def _move_to_crossing(graph: nx.MultiGraph, junction: Any, raster: Raster) -> Move | None:
    """A skeleton forks where the veins' edges part. Their axes part further upstream."""
    point, radius = graph.nodes[junction]["point"], graph.nodes[junction]["radius"]
    outward = [path for *_, path in arms(graph, junction)]
    through, direction = np.transpose([paths.leaving_line(path, radius) for path in outward])
    normals = np.c_[-direction.imag, direction.real]
    offsets = ((through - point) / direction).imag
    shift = complex(
        *np.linalg.solve(normals.T @ normals + _ANCHORING * np.eye(2), normals.T @ offsets)
    )
    stays_in_vein = raster.radius(point + np.linspace(0, 1, 20) * shift).min() > 0
    shortens_much = (shift / direction).real > [paths.length(path) / 2 for path in outward]
    if stays_in_vein and abs(shift) < 4 * radius and not shortens_much.any():
        return Move(point + shift, clearance=max(1.5 * radius, abs(shift) + 1))
    return None


def _move_to_end(graph: nx.MultiGraph, tip: Any, raster: Raster) -> Move | None:
    """A tip belongs at the centre of the vein's round end, or on the wall that cuts it off."""
    ((_, _, path),) = arms(graph, tip)
    path = paths.smoothed(path)
    radius = float(raster.radius(path[: len(path) // 2 + 1]).max())
    behind = min(round(radius) + 3, len(path) // 3)
    base, outward = path[behind], -paths.leaving_line(path[behind:], radius / 2)[1]

    limit = behind + 3 * radius
    ahead, is_cut_off = _reach(raster, base, outward, limit)
    (left, _), (right, _) = (_reach(raster, base, side * outward, limit) for side in (1j, -1j))
    if not is_cut_off:
        ahead -= (left + right) / 2
    return Move(base + ahead * outward, clearance=behind) if ahead > SLACK else None


def _reach(raster: Raster, start: complex, direction: complex, limit: float) -> tuple[float, bool]:
    """How far the vein goes on in a direction, and whether a wall cuts it off there."""
    ray = start + direction * np.arange(0, limit, _STEP_PIXELS)
    modulus = raster.sample(raster.fields.modulus, ray)
    inside = raster.is_inside(ray)
    steps = int(np.logical_and.accumulate(inside & (modulus > raster.level)).sum())
    is_cut_off = 0 < steps < len(ray) and not inside[steps] and modulus[steps - 1] > modulus[0] / 4
    return max(steps - 1, 0) * _STEP_PIXELS, bool(is_cut_off)
