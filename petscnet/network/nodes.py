"""Where the nodes belong. Thinning misses by about a vein's width, and knows of no source."""

from typing import Any

import networkx as nx
import numpy as np

from petscnet.network import paths
from petscnet.network.raster import Raster
from petscnet.network.skeleton import arms, dissolve, move_node

# Lines that are all but parallel do not fix a point; this pull toward the old place does.
_ANCHORING = 0.005
_FLAT = 0.02  # of the pressure drop along a vein: a lower peak is no source
_STEP_PIXELS = 0.1


def place_nodes(graph: nx.MultiGraph, raster: Raster) -> None:
    for node, degree in graph.degree:
        if degree == 1:
            _move_to_end(graph, node, raster)
        elif degree > 2:
            _move_to_crossing(graph, node, raster)


def add_roots(graph: nx.MultiGraph, raster: Raster) -> None:
    """Put a node at each piece's highest pressure, which may lie along a vein: the foot of a V."""
    for piece in list(nx.connected_components(graph)):
        one, other, key, edge = max(
            graph.edges(piece, keys=True, data=True),
            key=lambda link: raster.sample(raster.fields.pressure, link[3]["path"]).max(),
        )
        path = edge["path"]
        pressure = raster.sample(raster.fields.pressure, path)
        peak = int(pressure.argmax())
        point, radius = path[peak], float(raster.radius(path[peak]))
        is_near_an_end = np.abs(path[[0, -1]] - point).min() < 1.5 * radius + 2
        if is_near_an_end or pressure[peak] - pressure[[0, -1]].max() <= _FLAT * np.ptp(pressure):
            continue  # the node at that end will do
        root, end = ("root", point), other if edge["start"] == one else one
        graph.remove_edge(one, other, key)
        graph.add_node(root, point=point, radius=radius)
        graph.add_edge(edge["start"], root, start=edge["start"], path=path[: peak + 1])
        graph.add_edge(root, end, start=root, path=path[peak:])
        if graph.degree(end) == 2:  # a bare ring needs its first node no longer
            dissolve(graph, end)


def _move_to_crossing(graph: nx.MultiGraph, junction: Any, raster: Raster) -> None:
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
        move_node(graph, junction, point + shift, clearance=max(1.5 * radius, abs(shift) + 1))


def _move_to_end(graph: nx.MultiGraph, tip: Any, raster: Raster) -> None:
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
    if ahead > 0:
        move_node(graph, tip, base + ahead * outward, clearance=behind)


def _reach(raster: Raster, start: complex, direction: complex, limit: float) -> tuple[float, bool]:
    """How far the vein goes on in a direction, and whether a wall cuts it off there."""
    ray = start + direction * np.arange(0, limit, _STEP_PIXELS)
    modulus = raster.sample(raster.fields.modulus, ray)
    inside = raster.is_inside(ray)
    steps = int(np.logical_and.accumulate(inside & (modulus > raster.level)).sum())
    is_cut_off = 0 < steps < len(ray) and not inside[steps] and modulus[steps - 1] > modulus[0] / 4
    return max(steps - 1, 0) * _STEP_PIXELS, bool(is_cut_off)
