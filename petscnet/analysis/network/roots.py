"""Where each piece of a network is fed, or drained."""

import heapq
import itertools
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from petscnet.analysis.network import paths
from petscnet.analysis.network.bitmap import Bitmap
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.skeleton import dissolve, merge
from petscnet.analysis.network.ties import SLACK, levelled, ranks

REACH = 0.05  # of the longest side: how far from its centre the paper's source feeds a vein
_FLAT = 0.02  # of the pressure drop along a vein: a lower peak is no source
_VOTERS = 3000  # the widest veins, which tell a source from a sink as well as all would
_DISTANCES_AT_ONCE = 1 << 22


def stalk_sign(graph: nx.MultiGraph, raster: Raster) -> int:
    """1 if the stalk is a source and −1 if a sink: a network has more ends than stalks."""
    ends = {node: set[float]() for node in graph}  # whether a node is above or below its veins
    votes = 0
    radii = dict(graph.nodes(data="radius"))
    widest = heapq.nlargest(
        _VOTERS, graph.edges(data=True), lambda e: min(radii[e[0]], radii[e[1]])
    )
    for one, other, edge in widest:
        if one == other:
            continue
        pressure = levelled(raster.rough_pressure(edge["path"]))
        votes += _has_peak(pressure, pressure.max()) - _has_peak(-pressure, -pressure.min())
        for node in one, other:
            ends[node].add(
                np.sign(pressure[0 if node == edge["start"] else -1] - np.median(pressure))
            )
    votes += sum((signs == {1}) - (signs == {-1}) for signs in ends.values())
    return -1 if votes > 0 else 1


def pressure_peaks(raster: Raster, sign: int) -> np.ndarray:
    """The inlets of a run: the pressure has no peak but where something flows in."""
    fields = raster.overview
    assert fields.pressure is not None
    height = levelled(sign * fields.pressure[fields.mask])
    on_cells = np.full(fields.mask.shape, -np.inf)
    on_cells[fields.mask] = height
    cell = np.divide(fields.size, on_cells.shape[::-1])
    window = 2 * np.ceil(REACH * max(fields.size) / cell[::-1] - SLACK).astype(int) + 1
    is_peak = (on_cells == ndimage.maximum_filter(on_cells, window)) & fields.mask
    tops = ndimage.find_objects(ndimage.label(is_peak, np.ones((3,) * is_peak.ndim))[0])
    bounds = np.reshape(
        [[(x.start, x.stop) for x in top[::-1]] for top in tops], (-1, len(cell), 2)
    )
    is_sharp = (np.diff(bounds) <= 2).all(axis=(1, 2))  # a plateau is no inlet
    points = raster.frame.point(fields.region.frame.position(bounds[is_sharp].mean(axis=2) - 0.5))
    # Neighbouring inlets share nodes, so their order must not be that of the cells.
    heights = np.array([on_cells[top].max() for top in tops])[is_sharp]
    return points[ranks(-heights, places=points - raster.centre).argsort()]


def into_domain(raster: Raster, positions: np.ndarray) -> np.ndarray:
    """As points. One that lies beside the domain goes to its nearest cell, where it feeds."""
    region, positions = raster.overview.region, positions.copy()
    if (is_outside := region.share_at(positions) < 0.25).any():
        cells = region.frame.position(np.argwhere(raster.overview.mask)[:, ::-1])
        positions[is_outside] = [
            cells[paths.norm(cells - at).argmin()] for at in positions[is_outside]
        ]
    return raster.frame.point(positions)


def add_roots(
    graph: nx.MultiGraph,
    raster: Raster,
    veins: Bitmap,
    inlets: np.ndarray,
    sign: int,
    certain: int = 0,
) -> dict[int, Any]:
    """Root the veins at the inlets, and return that node for each inlet that has one.

    The first `certain` inlets are known to feed the network, and get a stem to it if need be.
    Other pieces get a node at their highest pressure, which may lie along a vein: the foot of a V.
    """
    pieces = list(nx.connected_components(graph))
    lines = [np.concatenate([path for *_, path in graph.edges(p, data="path")]) for p in pieces]
    gaps = np.reshape([_gaps(line, inlets) for line in lines], (len(lines), len(inlets)))
    names = itertools.count(-1, -1)  # numbers, whose order in a set is the same on every rank
    is_fed = gaps < REACH * max(raster.shape) + SLACK
    if raster.is_picture:  # a gap is a gap, and the stalk may not have been traced
        is_fed = gaps < gaps.min(axis=0, initial=2 * REACH * max(raster.shape)) + SLACK
    is_far = ~is_fed.any(axis=0) & (np.arange(len(inlets)) < certain)
    is_fed |= is_far & (gaps < gaps.min(axis=0, initial=np.inf) + SLACK)

    fed: list[list[Any]] = [[] for _ in inlets]
    for piece, line, feeders in zip(pieces, lines, is_fed, strict=True):
        for k in np.flatnonzero(feeders):
            nearest = _summit(line, -paths.norm(line - inlets[k]), raster)
            fed[k].append(
                _node_at(graph, piece, nearest, names, raster, veins, sign, is_inlet=True)
            )
        if not feeders.any() and (raster.source.has_pressure or len(piece) == 1):  # or a bare ring
            summit = _summit(line, sign * raster.rough_pressure(line), raster)
            _node_at(graph, piece, summit, names, raster, veins, sign, is_inlet=False)
    return _join(graph, inlets, fed, names, is_far)


def _gaps(line: np.ndarray, inlets: np.ndarray) -> np.ndarray:
    step = _DISTANCES_AT_ONCE // (len(inlets) + 1) + 1
    return np.min([cdist(line[k : k + step], inlets).min(0) for k in range(0, len(line), step)], 0)


def _has_peak(pressure: np.ndarray, peak: float) -> bool:
    return bool(peak - pressure[[0, -1]].max() > _FLAT * np.ptp(pressure) + SLACK * abs(peak))


def _summit(points: np.ndarray, heights: np.ndarray, raster: Raster) -> np.ndarray:
    """The highest point; of several, the one in their middle."""
    heights = levelled(heights)
    top = np.unique(points[heights == heights.max()], axis=0)
    return top[ranks(-paths.norm(top - top.mean(axis=0)), places=top - raster.centre).argmax()]


def _node_at(
    graph: nx.MultiGraph,
    piece: set[Any],
    point: np.ndarray,
    names: Iterator[int],
    raster: Raster,
    veins: Bitmap,
    sign: int,
    is_inlet: bool,
) -> Any:
    """A new node at this point of a piece, unless one at the end of its vein will do."""
    one, other, key, edge = next(
        link
        for link in graph.edges(piece, keys=True, data=True)
        if (link[3]["path"] == point).all(axis=1).any()
    )
    path, radius = edge["path"], float(veins.radius(point))
    at = int((path == point).all(axis=1).argmax())
    if one == other and graph.degree(one) == 2 and not graph.nodes[one].get("is_placed"):
        graph.add_node(one, point=point, radius=radius, is_placed=True)  # a bare ring's one node
        edge["path"] = np.concatenate([path[at:-1], path[: at + 1]])
        return one

    ends = [one, other] if edge["start"] == one else [other, one]
    pressure, gaps = sign * raster.rough_pressure(path), paths.norm(path[[0, -1]] - point)
    is_near = gaps < 1.5 * radius + 2 - SLACK
    if is_inlet:  # what is left of the stalk behind an inlet is no branch
        is_near |= (gaps < REACH * max(raster.shape)) & [graph.degree(end) == 1 for end in ends]
    if is_near.any() or not (is_inlet or _has_peak(pressure, pressure[at])):
        return ends[ranks(is_near, -gaps, places=path[[0, -1]] - raster.centre).argmax()]
    root = next(names)
    piece.add(root)
    graph.remove_edge(one, other, key)
    graph.add_node(root, point=point, radius=radius)
    graph.add_edge(ends[0], root, start=ends[0], path=path[: at + 1])
    graph.add_edge(root, ends[1], start=root, path=path[at:])
    return root


def _join(
    graph: nx.MultiGraph,
    inlets: np.ndarray,
    fed: list[list[Any]],
    names: Iterator[int],
    is_far: np.ndarray,
) -> dict[int, Any]:
    """Nothing flows at an inlet's very centre, so its veins may stop short of each other there."""
    roots = {k: nodes[0] for k, nodes in enumerate(fed) if nodes}
    groups = []
    for k, (point, nodes) in enumerate(zip(inlets, fed, strict=True)):
        if len(nodes) < (1 if is_far[k] else 2):
            continue
        roots[k] = hub = next(names)
        graph.add_node(hub, point=point, radius=max(graph.nodes[n]["radius"] for n in nodes))
        groups.append([hub])
        for node in nodes:
            link = np.array([point, graph.nodes[node]["point"]])
            graph.add_edge(hub, node, start=hub, path=link)
            is_shared = sum(node in others for others in fed) > 1
            if paths.length(link) < 1.5 * graph.nodes[node]["radius"] + 2 and not is_shared:
                groups[-1].append(node)
    merge(graph, groups)
    for node in {node for nodes in fed for node in nodes} - {*roots.values()}:
        if node in graph and graph.degree(node) == 2:
            dissolve(graph, node)
    return roots
