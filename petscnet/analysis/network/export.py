"""The graph for other programs. Neither format has a null, so what a picture lacks is left out."""

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from petscnet.analysis.network import paths
from petscnet.analysis.network.graph import Network, downstream
from petscnet.analysis.network.measures import FORMAT_VERSION
from petscnet.analysis.network.skeleton import Edge
from petscnet.store.atomic import replacing

_NUMBERS = ("length", "width", "radius", "conductivity", "conductance", "flux", "order")


def save_graphml(path: Path, network: Network) -> None:
    plain = nx.MultiGraph(format_version=FORMAT_VERSION)
    for name, node in network.graph.nodes(data=True):
        place = dict(zip("xyz", node["place"].tolist(), strict=False))
        plain.add_node(name, **_known(node, ("kind", "pressure")), **place)
    for link, edge in network.graph.edges.items():
        points = (",".join(f"{x:.7g}" for x in point) for point in _line(edge, network).tolist())
        upstream = str(edge["upstream"])  # GraphML's node ids are text
        plain.add_edge(*link, **_known(edge, _NUMBERS), upstream=upstream, path=" ".join(points))
    with replacing(path) as temporary:
        nx.write_graphml(plain, temporary)


def save_vtp(path: Path, network: Network) -> None:
    """VTK's polylines, one for each vein. The first points are the nodes, which the veins share."""
    graph = network.graph
    veins, nodes = list(graph.edges.values()), list(graph.nodes.values())
    points = [node["place"] for node in nodes]
    at_points = {"radius": [max(r for *_, r in graph.edges(n, data="radius")) for n in graph]}
    if nodes and nodes[0]["pressure"] is not None:
        at_points["pressure"] = [node["pressure"] for node in nodes]
    links, offsets = [], []
    for vein in veins:
        line = _line(vein, network)
        first, last = (end.node for end in vein["ends"][downstream(vein)])
        links += [first, *range(len(points), len(points) + len(line) - 2), last]
        offsets.append(len(links))
        points += list(line[1:-1])
        at_points["radius"] += [vein["radius"]] * (len(line) - 2)
        if pressure := at_points.get("pressure"):  # as in a pipe, it falls evenly
            along = paths.norm(np.diff(line, axis=0)).cumsum()
            pressure += list(
                np.interp(along[:-1], [0, along[-1]], [pressure[first], pressure[last]])
            )

    root = Element("VTKFile", type="PolyData", version="1.0")
    counts = {"NumberOfPoints": str(len(points)), "NumberOfLines": str(len(veins))}
    piece = SubElement(SubElement(root, "PolyData"), "Piece", counts)
    names = _known(veins[0], _NUMBERS) if veins else ()
    of_veins = {name: [vein[name] for vein in veins] for name in names}
    for tag, arrays in ("PointData", at_points), ("CellData", of_veins):
        group = SubElement(piece, tag, {"Scalars": "radius"} if arrays else {})
        for name, values in arrays.items():
            _add_array(group, name, values, "Int64" if name == "order" else "Float64")
    in_space = np.zeros((len(points), 3))
    in_space[:, : len(network.fields.size)] = points or 0
    _add_array(SubElement(piece, "Points"), "points", in_space).set("NumberOfComponents", "3")
    lines = SubElement(piece, "Lines")
    _add_array(lines, "connectivity", links, "Int64")
    _add_array(lines, "offsets", offsets, "Int64")
    indent(root)
    with replacing(path) as temporary:
        ElementTree(root).write(temporary, xml_declaration=True)


def _known(attributes: Edge, names: tuple[str, ...]) -> Edge:
    return {name: attributes[name] for name in names if attributes[name] is not None}


def _line(edge: Edge, network: Network) -> np.ndarray:
    return paths.corners(edge["path"][downstream(edge)] / network.resolution) * network.resolution


def _add_array(parent: Element, name: str, values: ArrayLike, kind: str = "Float64") -> Element:
    array = SubElement(parent, "DataArray", type=kind, Name=name, format="ascii")
    array.text = " ".join(f"{value:.10g}" for value in np.ravel(values).tolist())
    return array
