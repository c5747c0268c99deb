"""The graph for other programs. Neither format has a null, so what a picture lacks is left out."""

import re
from contextlib import suppress
from io import BufferedWriter, TextIOWrapper
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
from numpy.typing import ArrayLike

from petscnet.analysis.network import paths
from petscnet.analysis.network.graph import Network, downstream
from petscnet.analysis.network.measures import FORMAT_VERSION
from petscnet.analysis.network.skeleton import Edge
from petscnet.store.atomic import replacing

_WHOLE_NUMBERS = ("order", "territory")
_NUMBERS = (
    *("length", "width", "radius", "conductivity", "conductance", "flux"),
    *("flow", "drained", "murray_radius", *_WHOLE_NUMBERS),
)
_NUMBERS_AT_ONCE = 100_000
_KEYS = {
    "graph": ("format_version", "source"),
    "node": ("kind", "is_root", "pressure", "x", "y", "z"),
    "edge": (*_NUMBERS, "upstream", "path"),
}
_TYPES = dict.fromkeys(("source", "kind", "upstream", "path"), "string")
_TYPES |= dict.fromkeys(("format_version", *_WHOLE_NUMBERS), "long") | {"is_root": "boolean"}


def save_graphml(path: Path, network: Network, source: str) -> None:
    """Line by line: a tree of XML elements would take more memory than all else."""
    graph = network.graph
    with replacing(path) as draft, TextIOWrapper(BufferedWriter(draft), "utf-8") as file:
        file.write("<?xml version='1.0' encoding='utf-8'?>\n")
        file.write('<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        for owner, names in _KEYS.items():
            for name in names:
                kind = _TYPES.get(name, "double")
                file.write(
                    f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>\n'
                )
        about = {
            "format_version": FORMAT_VERSION,
            "source": quote(source, errors="surrogateescape"),
        }
        file.write(f'<graph edgedefault="undirected">{_data(about, "graph")}\n')
        for name, node in graph.nodes(data=True):
            place = dict(zip("xyz", node["place"].tolist(), strict=False))
            about = node | place | {"is_root": str(node["is_root"]).lower()}
            file.write(f'<node id="{name}">{_data(about, "node")}</node>\n')
        for one, other, key, edge in graph.edges(keys=True, data=True):
            line = _line(edge, network)
            points = " ".join([",".join(["%.7g"] * line.shape[1])] * len(line)) % (
                *line.ravel().tolist(),
            )
            data = _data(edge | {"path": points}, "edge")
            file.write(f'<edge source="{one}" target="{other}" id="{key}">{data}</edge>\n')
        file.write("</graph>\n</graphml>\n")


def source_of(path: Path) -> str | None:
    """What a file of `save_graphml` says that it was made from."""
    with suppress(OSError), path.open("rb") as file:
        if found := re.search(rb'<data key="source">([^<]*)<', file.read(1 << 14)):
            return unquote(found[1], errors="surrogateescape")
    return None


def _data(values: dict[str, Any], owner: str) -> str:
    known = (name for name in _KEYS[owner] if values.get(name) is not None)
    return "".join([f'<data key="{name}">{values[name]}</data>' for name in known])


def save_vtp(path: Path, network: Network) -> None:
    """VTK's polylines, one for each vein. The first points are the nodes, which the veins share."""
    graph = network.graph
    veins, nodes = list(graph.edges.values()), list(graph.nodes.values())
    lines = [_line(vein, network) for vein in veins]
    ends = np.array(
        [[end.node for end in vein["ends"][downstream(vein)]] for vein in veins], int
    ).reshape(-1, 2)
    places = np.reshape([node["place"] for node in nodes], (-1, len(network.fields.size)))
    every, sizes = np.concatenate([places[:0], *lines]), np.array([*map(len, lines)], int)
    offsets, owner = sizes.cumsum(), np.repeat(np.arange(len(lines)), sizes)
    is_inner = np.ones(len(every), bool)
    is_inner[offsets - 1] = is_inner[offsets - sizes] = False
    links = len(nodes) + is_inner.cumsum() - 1
    links[~is_inner] = ends.ravel()
    points = np.concatenate([places, every[is_inner]])

    radii = np.array([vein["radius"] for vein in veins])
    np.maximum.at(widest := np.zeros(len(nodes)), ends, radii[:, None])
    at_points = {"radius": np.r_[widest, radii[owner[is_inner]]]}
    if nodes and nodes[0]["pressure"] is not None:  # as in a pipe, it falls evenly
        pressure = np.array([node["pressure"] for node in nodes])
        along = paths.norm(np.diff(every, axis=0, prepend=every[:1])).cumsum()
        at_points["pressure"] = np.r_[
            pressure, np.interp(along[is_inner], along[~is_inner], pressure[ends.ravel()])
        ]

    root = Element("VTKFile", type="PolyData", version="1.0")
    counts = {"NumberOfPoints": str(len(points)), "NumberOfLines": str(len(veins))}
    piece = SubElement(SubElement(root, "PolyData"), "Piece", counts)
    names = [name for name in _NUMBERS if veins and veins[0].get(name) is not None]
    of_veins = {name: [vein[name] for vein in veins] for name in names}
    for tag, arrays in ("PointData", at_points), ("CellData", of_veins):
        group = SubElement(piece, tag, {"Scalars": "radius"} if arrays else {})
        for name, values in arrays.items():
            _add_array(group, name, values, "Int64" if name in _WHOLE_NUMBERS else "Float64")
    in_space = np.zeros((len(points), 3))
    in_space[:, : len(network.fields.size)] = points
    _add_array(SubElement(piece, "Points"), "points", in_space).set("NumberOfComponents", "3")
    cells = SubElement(piece, "Lines")
    _add_array(cells, "connectivity", links, "Int64")
    _add_array(cells, "offsets", offsets, "Int64")
    indent(root)
    with replacing(path) as temporary:
        ElementTree(root).write(temporary, xml_declaration=True)


def _line(edge: Edge, network: Network) -> np.ndarray:
    return paths.corners(edge["path"][downstream(edge)], network.resolution)


def _add_array(parent: Element, name: str, values: ArrayLike, kind: str = "Float64") -> Element:
    array = SubElement(parent, "DataArray", type=kind, Name=name, format="ascii")
    parts = np.array_split(np.ravel(values), np.size(values) // _NUMBERS_AT_ONCE + 1)
    array.text = " ".join(" ".join(["%.10g"] * len(part)) % (*part.tolist(),) for part in parts)
    return array
