"""Corrections to where thinning leaves the nodes: off by about a vein's width, and one way."""

from typing import Any

import networkx as nx
import numpy as np

from petscnet.network import paths
from petscnet.network.raster import Raster
from petscnet.network.skeleton import arms, move_node

# Lines that are all but parallel do not fix a point; this pull toward the old place does.
_ANCHORING = 0.005
_STEP_PIXELS = 0.1


def place_nodes(graph: nx.MultiGraph, raster: Raster) -> None:
    for node, degree in graph.degree:
        if degree == 1:
            _move_to_end(graph, node, raster)
        elif degree > 2:
            _move_to_crossing(graph, node, raster)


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
    if stays_in_vein and abs(shift) < min(4 * radius, min(map(paths.length, outward)) / 2):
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
