"""Where tips and junctions belong. Thinning misses them by about a vein's width."""

import networkx as nx
import numpy as np

from petscnet.analysis.network import paths, tiles
from petscnet.analysis.network.bitmap import Bitmap
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.segmentation import Veins
from petscnet.analysis.network.skeleton import Move, arms, move_nodes
from petscnet.analysis.network.ties import SLACK

# Lines that are all but parallel do not fix a point; this pull toward the old place does.
_ANCHORING = 0.005
_ALONG = np.linspace(0, 1, 20)[:, None]
_STATIONS, _LEAST_STEP_PIXELS = 160, 0.1
_TIPS_AT_ONCE = 500


def place_nodes(graph: nx.MultiGraph, raster: Raster, veins: Veins) -> None:
    """All junctions move at once, and then all tips, so that their order does not matter."""
    degrees = dict(graph.degree)
    if junctions := [node for node, degree in degrees.items() if degree > 2]:
        move_nodes(graph, _moves_to_crossings(graph, junctions, veins.bits))
    if tips := [node for node, degree in degrees.items() if degree == 1]:
        move_nodes(graph, _moves_to_ends(graph, tips, raster, veins))


def _moves_to_crossings(
    graph: nx.MultiGraph, junctions: list[int], bits: Bitmap
) -> dict[int, Move]:
    """A skeleton forks where the veins' edges part. Their axes part further upstream."""
    points = np.array([graph.nodes[node]["point"] for node in junctions])
    radii = np.array([graph.nodes[node]["radius"] for node in junctions])
    rows = [
        (k, paths.length(path), paths.leaving_line(path, radius))
        for k, (node, radius) in enumerate(zip(junctions, radii.tolist(), strict=True))
        for *_, path in arms(graph, node)
    ]
    owner, lengths, lines = map(np.array, zip(*rows, strict=True))
    first = np.flatnonzero(np.diff(owner, prepend=-1))
    through, directions = lines.swapaxes(0, 1)
    identity = np.eye(points.shape[1])
    across = identity - directions[:, :, None] * directions[:, None, :]
    pulls = np.add.reduceat(across @ (through - points[owner])[..., None], first)
    shifts = np.linalg.solve(np.add.reduceat(across, first) + _ANCHORING * identity, pulls)[..., 0]

    distances = paths.norm(shifts)
    shortens_much = (directions * shifts[owner]).sum(axis=1) > lengths / 2
    moves = (distances < 4 * radii) & ~np.logical_or.reduceat(shortens_much, first)
    for share in _ALONG:
        moves &= bits.has(points + share * shifts)
    clearances = np.maximum(1.5 * radii, distances + 1).tolist()
    return {junctions[k]: Move(points[k] + shifts[k], clearances[k]) for k in np.flatnonzero(moves)}


def _moves_to_ends(
    graph: nx.MultiGraph, tips: list[int], raster: Raster, veins: Veins
) -> dict[int, Move]:
    """A tip belongs at the centre of the vein's round end, or on the wall that cuts it off."""
    lines = [paths.smoothed(path) for tip in tips for *_, path in arms(graph, tip)]
    halves = [line[: len(line) // 2 + 1] for line in lines]
    starts = np.cumsum([0, *map(len, halves[:-1])])
    radii = np.maximum.reduceat(veins.bits.radius(np.concatenate(halves)), starts)
    behind = np.minimum(radii.round().astype(int) + 3, [len(line) // 3 for line in lines])
    rows = [
        (line[back], -paths.leaving_line(line[back:], radius / 2)[1])
        for line, back, radius in zip(lines, behind.tolist(), radii.tolist(), strict=True)
    ]
    bases, outward = np.swapaxes(rows, 0, 1)
    spans = behind + 3 * radii

    def advance(batch: np.ndarray) -> np.ndarray:
        return _advance(raster, veins.level, bases[batch], outward[batch], spans[batch])

    batches, ahead = tiles.batches(bases, _TIPS_AT_ONCE), np.zeros(len(tips))
    ahead[np.concatenate(batches)] = np.concatenate(tiles.shared_out(raster.comm, advance, batches))
    ends = bases + ahead[:, None] * outward
    return {tips[k]: Move(ends[k], float(behind[k])) for k in np.flatnonzero(ahead > SLACK)}


def _advance(
    raster: Raster, level: float | None, bases: np.ndarray, outward: np.ndarray, spans: np.ndarray
) -> np.ndarray:
    """From each base to its tip, by how far the vein goes on outward, and how far to its sides."""
    step = np.maximum(spans / (_STATIONS - 1), _LEAST_STEP_PIXELS)[:, None]
    stations = step * np.arange(_STATIONS)
    rays = np.concatenate([outward[:, None], paths.rays_across(outward)], axis=1)
    points = bases[:, None, None] + rays[:, :, None] * stations[:, None, :, None]
    mask, modulus = raster.sample(points, "modulus")  # [tip, ray, station]
    is_near = (stations <= spans[:, None] + step / 2)[:, None]
    inside, height = raster.is_inside(points, mask), modulus[:, :1, :1]
    is_vein = inside & is_near & (modulus > (height / 2 if level is None else level))
    steps = np.logical_and.accumulate(is_vein, axis=-1).sum(axis=-1)
    reach, end, tip = np.maximum(steps - 1, 0) * step, steps[:, 0], np.arange(len(bases))
    is_cut_off = (end > 0) & (end < is_near.sum(axis=(1, 2)))
    is_cut_off &= ~inside[tip, 0, end % _STATIONS] & (modulus[tip, 0, end - 1] > height.ravel() / 4)
    return reach[:, 0] - np.where(is_cut_off, 0, reach[:, 1:].mean(axis=1))
