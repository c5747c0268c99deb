"""Where tips and junctions belong. Thinning misses them by about a vein's width."""

from typing import Any

import networkx as nx
import numpy as np

from petscnet.analysis.network import paths
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.skeleton import Move, arms, move_nodes
from petscnet.analysis.network.ties import SLACK

# Lines that are all but parallel do not fix a point; this pull toward the old place does.
_ANCHORING = 0.005
_STEP_PIXELS = 0.1
_ALONG = np.linspace(0, 1, 20)[:, None]


def place_nodes(graph: nx.MultiGraph, raster: Raster) -> None:
    """All junctions move at once, and then all tips, so that their order does not matter."""
    junctions = [node for node, degree in graph.degree if degree > 2]
    tips = [node for node, degree in graph.degree if degree == 1]
    for nodes, find_move in (junctions, _move_to_crossing), (tips, _move_to_end):
        move_nodes(graph, {n: move for n in nodes if (move := find_move(graph, n, raster))})


def _move_to_crossing(graph: nx.MultiGraph, junction: Any, raster: Raster) -> Move | None:
    """A skeleton forks where the veins' edges part. Their axes part further upstream."""
    point, radius = graph.nodes[junction]["point"], graph.nodes[junction]["radius"]
    outward = [path for *_, path in arms(graph, junction)]
    through, directions = np.swapaxes([paths.leaving_line(path, radius) for path in outward], 0, 1)
    identity = np.eye(len(point))
    across = identity - directions[:, :, None] * directions[:, None, :]
    shift = np.linalg.solve(
        across.sum(axis=0) + _ANCHORING * identity, np.einsum("vij,vj->i", across, through - point)
    )
    distance = float(paths.norm(shift))
    shortens_much = directions @ shift > [paths.length(path) / 2 for path in outward]
    if distance >= 4 * radius or shortens_much.any():
        return None
    stays_in_vein = raster.radius(point + _ALONG * shift).min() > 0
    return Move(point + shift, max(1.5 * radius, distance + 1)) if stays_in_vein else None


def _move_to_end(graph: nx.MultiGraph, tip: Any, raster: Raster) -> Move | None:
    """A tip belongs at the centre of the vein's round end, or on the wall that cuts it off."""
    ((_, _, path),) = arms(graph, tip)
    path = paths.smoothed(path)
    radius = float(raster.radius(path[: len(path) // 2 + 1]).max())
    behind = min(round(radius) + 3, len(path) // 3)
    base, outward = path[behind], -paths.leaving_line(path[behind:], radius / 2)[1]

    # How far the vein goes on: outward along the first ray, and to its sides along the others.
    stations = np.arange(0, behind + 3 * radius + _STEP_PIXELS / 2, _STEP_PIXELS)
    rays = base + np.vstack([outward, paths.rays_across(outward)])[:, None] * stations[:, None]
    modulus, inside = raster.sample(raster.modulus, rays), raster.is_inside(rays)
    steps = np.logical_and.accumulate(inside & (modulus > raster.level), axis=1).sum(axis=1)
    reach, end = np.maximum(steps - 1, 0) * _STEP_PIXELS, steps[0]
    is_cut_off = (
        0 < end < len(stations) and not inside[0, end] and modulus[0, end - 1] > modulus[0, 0] / 4
    )
    ahead = reach[0] if is_cut_off else reach[0] - reach[1:].mean()
    return Move(base + ahead * outward, clearance=behind) if ahead > SLACK else None
