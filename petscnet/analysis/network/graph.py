"""The vein graph of a field, in the units of the run's -frame."""

from dataclasses import dataclass, field
from statistics import median
from typing import Literal, NamedTuple

import networkx as nx
import numpy as np

from petscnet.analysis.network import paths, roots
from petscnet.analysis.network.blade import blade_of_picture
from petscnet.analysis.network.frames import Region
from petscnet.analysis.network.hierarchy import choose_roots, rank_veins
from petscnet.analysis.network.nodes import place_nodes
from petscnet.analysis.network.raster import Overview, Raster
from petscnet.analysis.network.sections import cut_across
from petscnet.analysis.network.segmentation import Threshold, Veins, find_veins
from petscnet.analysis.network.skeleton import Edge, trace_skeleton
from petscnet.analysis.network.sources import Fields, Source, Tracing
from petscnet.analysis.preview import Preview
from petscnet.runtime.mpi import MPI


class End(NamedTuple):
    """How a vein leaves one of its two nodes."""

    node: int
    direction: np.ndarray
    width: float  # near this node, since veins taper


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes are numbered from 0, and have `kind`, `place`, `pressure` and `is_root`. Edges have
    what `vein` and `rank_veins` give them; a `path` has a row for each point, and starts at the
    first of the edge's `ends`.
    """

    graph: nx.MultiGraph
    origin: Literal["run", "picture", "graph"]
    fields: Overview
    domain: Region
    resolution: float  # the side of the pixels on which the veins were traced
    inlets: np.ndarray  # a row for each that has a root
    rooted_at: str
    source: Source | None = None
    veins: Veins | None = None
    min_width: float | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def threshold(self) -> Threshold | None:
        return self.veins.threshold if self.veins else None

    @property
    def sign(self) -> int:
        return -1 if self.rooted_at == "sink" else 1


def find_network(
    source: Source | Preview,
    threshold: Threshold | None = None,
    inlets: np.ndarray | None = None,
    comm: MPI.Comm = MPI.COMM_SELF,
) -> Network:
    """Without `inlets`, which has a row for each, a run's options or its pressure tell them.

    The ranks share the tiles, and each then builds the same graph.
    """
    source = Fields(source) if isinstance(source, Preview) else source
    raster = Raster(source, comm)
    veins, overview = find_veins(raster, threshold), raster.overview
    is_mask = isinstance(source, Tracing) and source.kind == "mask"
    skeleton = trace_skeleton(veins.bits, comm, is_mask, is_mask or veins.threshold == "auto")
    place_nodes(skeleton, raster, veins)
    has_inlet = isinstance(source, Fields) and source.option("inlet") is not None
    sign = roots.stalk_sign(skeleton, raster) if source.has_pressure and not has_inlet else 1
    named = source.inlet_points if isinstance(source, Fields) else None
    if inlets is not None or (named is None and not source.has_pressure):
        rooted_at, certain = "inlet", 0
        points = np.empty((0, raster.dimension)) if inlets is None else raster.frame.point(inlets)
    else:
        assert isinstance(source, Fields)
        rooted_at = "source" if sign > 0 else "sink"
        points = (
            roots.pressure_peaks(raster, sign)
            if named is None
            else roots.into_domain(raster, named)
        )
        # Of a run's -source, only the highest peak is sure to be more than a ripple.
        certain = len(points) if has_inlet else int(bool(source.options))
    fed = roots.add_roots(skeleton, raster, veins.bits, points, sign, certain)

    number = {node: index for index, node in enumerate(skeleton)}
    graph = _described(skeleton, number, raster, veins)
    choose_roots(graph, {number[node] for node in fed.values()}, sign, overview.centre)
    rank_veins(graph, sign, overview.centre)
    rooted_at = rooted_at if fed or source.has_pressure else "thickest tip"
    found = raster.pixel, raster.frame.position(points[list(fed)]), rooted_at, source, veins
    if not isinstance(source, Tracing):
        return Network(graph, "run", overview, overview.region, *found, doubts=source.doubts)
    blade = blade_of_picture(raster, veins.bits)
    return Network(graph, "picture", overview, blade, *found, None, source.notes, source.doubts)


def downstream(edge: Edge) -> slice:
    """Orders an edge's `path` or its `ends` away from the root."""
    return slice(None, None, 1 if edge["ends"][0].node == edge["upstream"] else -1)


def kind_of(degree: int) -> str:
    return {1: "tip", 2: "root"}.get(degree, "junction")


def vein(
    path: np.ndarray,
    ends: list[End],
    length: float,
    width: float,
    conductivity: float | None = None,
    flux: float | None = None,
) -> Edge:
    """`least_width` is less than `width` once a vein has been joined from pieces."""
    return {
        "path": path,
        "ends": ends,
        "length": length,
        "width": width,
        "least_width": width,
        "radius": width / 2,
        "conductivity": conductivity,
        "conductance": None if conductivity is None else conductivity / length,
        "flux": flux,
    }


def _described(
    skeleton: nx.MultiGraph, number: dict[int, int], raster: Raster, veins: Veins
) -> nx.MultiGraph:
    """It takes the skeleton apart, so that the two are not in memory together."""
    graph, frame, has_pressure = nx.MultiGraph(), raster.frame, raster.source.has_pressure
    points = np.reshape([at for _, at in skeleton.nodes(data="point")], (-1, raster.dimension))
    pressures = raster.pressure(points).tolist() if has_pressure else [None] * len(points)
    for (node, degree), place, pressure in zip(
        skeleton.degree, frame.position(points), pressures, strict=True
    ):
        graph.add_node(number[node], kind=kind_of(degree), place=place, pressure=pressure)
    links = skeleton.edges(data="start")
    ends = [(one, other) if start == one else (other, one) for one, other, start in links]
    radius = dict(skeleton.nodes(data="radius"))
    radii = [(radius[one], radius[other]) for one, other in ends]
    lines = [paths.smoothed(edge.pop("path")) for *_, edge in skeleton.edges(data=True)]
    skeleton.clear()

    turn = frame.matrix / frame.scale
    for key, sections in enumerate(cut_across(raster, veins, lines, radii)):
        nodes, line = [number[node] for node in ends[key]], lines[key]
        widths, *integrals = sections.tolist()
        third = len(widths) // 3 + 1
        leaving = [
            End(node, turn @ paths.leaving_line(line[::step], r)[1], median(widths[::step][:third]))
            for node, r, step in zip(nodes, radii[key], (1, -1), strict=True)
        ]
        numbers = paths.length(line) * raster.pixel, median(widths), *map(median, integrals)
        line[:] = frame.position(line)
        graph.add_edge(*nodes, key, **vein(line, leaving, *numbers))
    return graph
