"""A network that comes as a graph: nodes with x and y, and edges with a width or a radius."""

import math
import warnings
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

import networkx as nx
import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree, QhullError

from petscnet.analysis.network import paths
from petscnet.analysis.network.blade import blade_around
from petscnet.analysis.network.frames import Frame, Region
from petscnet.analysis.network.graph import End, Network, vein
from petscnet.analysis.network.hierarchy import choose_roots, places_of, rank_veins
from petscnet.analysis.network.raster import OVERVIEW_SIDE, Overview
from petscnet.analysis.network.roots import REACH
from petscnet.analysis.network.wiring import joined
from petscnet.runtime.errors import InputError

_MOST_MEGABYTES = 200
_MOST_ELEMENTS = 4_000_000
_DEEPEST = 32
_LARGEST = 1e30  # so that the fourth power of a length is finite
_MOST_POINTS = 3_000_000
_VOXELS = 40  # along the longest side


def read_graph(path: Path) -> nx.MultiGraph:
    """Nodes are numbered from 0, and have a `place`. Edges have a `path` from their `start`."""
    try:
        _inspect(path)
        with warnings.catch_warnings(), path.open("rb") as stream:
            warnings.simplefilter("ignore")
            given = nx.read_graphml(stream, force_multigraph=True)
        return _checked(given)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        expat.ExpatError,
        nx.NetworkXError,
        SyntaxError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
    ) as error:
        raise InputError(
            f"{path} is no sound GraphML ({str(error)[:200]}). Export it again."
        ) from None


def as_network(
    given: nx.MultiGraph, inlets: np.ndarray | None, move: Frame | None = None
) -> Network:
    """Of what `read_graph` gave."""
    places = places_of(given)
    move = move or Frame(np.eye(places.shape[1]), np.zeros(places.shape[1]))
    graph = nx.MultiGraph()
    for node, about in given.nodes(data=True):
        graph.add_node(node, place=move.position(about["place"]), pressure=None)
    for one, other, edge in given.edges(data=True):
        path, width = move.position(edge["path"]), edge["width"] * move.scale
        nodes = (one, other) if edge["start"] == one else (other, one)
        ends = [End(node, path[0], width) for node in nodes]
        graph.add_edge(
            one, other, **vein(path, ends, float(paths.norm(np.diff(path, axis=0)).sum()), width)
        )
    lines = [path for *_, path in graph.edges(data="path")]
    fields, pixel = _drawn(lines, graph.size(weight="length"))

    places = places_of(graph)
    if inlets is None:
        fed = [node for node, is_root in given.nodes(data="is_root") if is_root]
        inlets = places[fed]
    else:
        gaps, nearest = KDTree(places).query(inlets)
        is_near = gaps < 2 * REACH * max(fields.size)
        fed, inlets = nearest[is_near].tolist(), inlets[is_near]
    choose_roots(graph, set(fed), 1, fields.centre)
    graph = joined(graph, fields.centre)
    for edge in graph.edges.values():
        unit = max(edge["width"] / 4, edge["length"] / 100)  # as a pixel would be to this vein
        edge["ends"] = [
            end._replace(direction=paths.leaving_line(edge["path"][::step] / unit, 2)[1])
            for end, step in zip(edge["ends"], (1, -1), strict=True)
        ]
    rank_veins(graph, 1, fields.centre)
    return Network(
        graph, "graph", fields, fields.region, pixel, inlets, "inlet" if fed else "thickest tip"
    )


def _drawn(lines: list[np.ndarray], length: float) -> tuple[Overview, float]:
    """The blade around the lines, in space their convex hull; and a spacing for their points."""
    corners = np.concatenate(lines)
    low, size = corners.min(axis=0), np.ptp(corners, axis=0)
    is_flat = len(size) == 2
    side = min(OVERVIEW_SIDE, 300 + len(lines)) if is_flat else _VOXELS
    pixel = size.max() / side
    spacing = max(size.max() / OVERVIEW_SIDE, length / _MOST_POINTS)
    # The outermost lines run through the middle of pixels that count as half inside.
    shape = tuple(np.rint(size / pixel).astype(int)[::-1] + 1)
    frame = Frame(pixel * np.eye(len(size)), low)
    if is_flat:
        drawn = np.zeros(shape, bool)
        points = paths.subdivided(lines, max(0.7 * pixel, length / _MOST_POINTS))[0]
        pixels = np.rint(frame.point(points)).astype(int)[:, ::-1].clip(0, np.subtract(shape, 1))
        drawn[*pixels.T] = True
        inside = np.pad(blade_around(drawn), 1)
        squares = inside[1:, 1:] & inside[1:, :-1] & inside[:-1, 1:] & inside[:-1, :-1]
        shares = (
            1.0 * squares[1:, 1:] + squares[1:, :-1] + squares[:-1, 1:] + squares[:-1, :-1]
        ) / 4
    else:
        try:
            hull = Delaunay(corners[ConvexHull(corners).vertices])
            shares = 1.0 * (hull.find_simplex(frame.centres(shape)) >= 0)
        except QhullError:  # it lies in a plane
            shares = np.zeros(shape)
    blank = np.where(shares >= 0.5, 0.0, np.nan)
    sides = tuple(np.maximum(size, pixel).tolist())
    return Overview(None, None, sides, blank, None, Region(shares, frame)), spacing


def _inspect(path: Path) -> None:
    """One pass that builds nothing. Without a DOCTYPE there is no entity to fetch or to expand."""
    if path.stat().st_size > 1e6 * _MOST_MEGABYTES:
        raise InputError(
            f"it is too large: the limit is {_MOST_MEGABYTES} MB. Measure a part of it."
        )
    elements = depth = 0

    def enter(*_: Any) -> None:
        nonlocal elements, depth
        elements, depth = elements + 1, depth + 1
        if elements > _MOST_ELEMENTS or depth > _DEEPEST:
            raise InputError(
                f"it is too large: the limit is {_MOST_ELEMENTS:,} elements, nested {_DEEPEST} "
                "deep. Measure a part of it."
            )

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*_: Any) -> NoReturn:
        raise InputError("it has a DOCTYPE, which GraphML does not need. Delete that.")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    with path.open("rb") as stream:
        parser.ParseFile(stream)


def _checked(given: nx.MultiGraph) -> nx.MultiGraph:
    nodes = {
        name: given.graph.get("node_default", {}) | about for name, about in given.nodes(data=True)
    }
    axes = "xyz" if len({about.get("z", 0) for about in nodes.values()}) > 1 else "xy"
    # Nodes at one place are one node.
    place = {
        name: tuple(_number(about, axis, f"node {name}") for axis in axes)
        for name, about in nodes.items()
    }
    graph, number = nx.MultiGraph(), dict[tuple[float, ...], int]()
    seen = set()
    for one, other, about in given.edges(data=True):
        about, name = given.graph.get("edge_default", {}) | about, f"the edge from {one} to {other}"
        width = (
            2 * _number(about, "radius", name)
            if "radius" in about and "width" not in about
            else _number(about, "width", name)
        )
        if width < 0:
            raise InputError(f"{name} has a negative width. Correct it.")
        one, other = (other, one) if about.get("upstream") == other else (one, other)
        line = [place[one], *_path(about, name, len(axes))[1:-1], place[other]]
        line = [point for k, point in enumerate(line) if k == 0 or point != line[k - 1]]
        if len(line) < 2 or (key := min(tuple(line), tuple(line[::-1]))) in seen:
            continue  # no length; or drawn twice, as directed graphs often have it
        seen.add(key)
        ends = [number.setdefault(place[node], len(number)) for node in (one, other)]
        for end, node in zip(ends, (one, other), strict=True):
            graph.add_node(
                end, place=np.array(place[node]), is_root=nodes[node].get("is_root") is True
            )
        graph.add_edge(*ends, start=ends[0], path=np.array(line), width=width)
    if not graph:
        raise InputError("it has no edge of any length. Name a graph of veins.")
    if (
        np.ptp(np.concatenate([path for *_, path in graph.edges(data="path")]), axis=0).max()
        < 1 / _LARGEST
    ):
        raise InputError("its nodes all but coincide. Give their places in a smaller unit.")
    return graph


def _path(about: dict[str, Any], owner: str, dimension: int) -> list[tuple[float, ...]]:
    """The centre line, as `petscnet network` writes it."""
    points = (
        dict(zip("xyz", each.split(","), strict=False))
        for each in str(about.get("path", "")).split()
    )
    return [
        tuple(_number(point, axis, f"a point in the path of {owner}") for axis in "xyz"[:dimension])
        for point in points
    ]


def _number(about: dict[str, Any], key: str, owner: str) -> float:
    try:
        number = float(about[key])
    except (KeyError, ValueError, OverflowError):
        number = math.nan
    if not abs(number) < _LARGEST:
        raise InputError(
            f"{owner[:200]} has no {key} that is a finite number. Nodes need x and y, and edges a "
            "width or a radius."
        )
    return number
