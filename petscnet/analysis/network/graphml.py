"""The graph as GraphML, whose attributes are plain numbers and text."""

from pathlib import Path

import networkx as nx
import numpy as np
from skimage.measure import approximate_polygon

from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.measures import FORMAT_VERSION
from petscnet.store.atomic import replacing

_NUMBERS = ("length", "width", "conductivity", "conductance", "flux", "order")
_PATH_TOLERANCE_PIXELS = 0.05


def save_graphml(path: Path, network: Network) -> None:
    plain = nx.MultiGraph(format_version=FORMAT_VERSION)
    plain.add_nodes_from(network.graph.nodes(data=True))
    for one, other, key, edge in network.graph.edges(keys=True, data=True):
        points = edge["path"][:: 1 if edge["ends"][0].node == edge["upstream"] else -1]
        corners = approximate_polygon(
            np.c_[points.real, points.imag], _PATH_TOLERANCE_PIXELS * network.resolution
        )
        plain.add_edge(
            one,
            other,
            key,
            **{name: edge[name] for name in _NUMBERS},
            upstream=str(edge["upstream"]),  # GraphML's node ids are text
            path=" ".join(f"{x:.7g},{y:.7g}" for x, y in corners),
        )
    with replacing(path) as temporary:
        nx.write_graphml(plain, temporary)
