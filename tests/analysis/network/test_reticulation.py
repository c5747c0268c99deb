"""The botanists' measures, against their definitions worked out the slow way."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw

from petscnet import measure_network
from tests.analysis.network import drawing

QUICK = settings(max_examples=4, derandomize=True, deadline=None, phases=[Phase.generate])


def place(graph, node):
    return complex(graph.nodes[node]["x"], graph.nodes[node]["y"])


def faces(graph):
    """The area of each bounded face, by the set of its half edges."""
    embedding, seen, found = nx.PlanarEmbedding(), set(), {}
    embedding.set_data(
        {
            node: sorted(graph[node], key=lambda n: -np.angle(place(graph, n) - place(graph, node)))
            for node in graph
        }
    )
    for half in embedding.edges:
        if half not in seen:
            ring = embedding.traverse_face(*half, seen)
            halves = [*itertools.pairwise([*ring, ring[0]])]
            area = sum((place(graph, a) * place(graph, b).conjugate()).imag for a, b in halves) / 2
            if area > 1e-12:
                found[frozenset(halves)] = area
    return found


def veins_of(graph, root):
    """The sets of edges from node to node."""
    groups = nx.utils.UnionFind(map(frozenset, graph.edges))
    for node in graph:
        if graph.degree(node) == 2 and node != root:
            groups.union(*map(frozenset, graph.edges(node)))
    return [[tuple(edge) for edge in vein] for vein in groups.to_sets()]


@QUICK
@given(st.integers(0, 2**32))
def test_a_random_mesh(tmp_path_factory, seed):
    graph = drawing.random_mesh(seed)
    root, total = min(graph), graph.size("length")
    path = drawing.save_graph(tmp_path_factory.mktemp("mesh") / "mesh.graphml", graph)
    found = measure_network(path, inlet=(graph.nodes[root]["x"], graph.nodes[root]["y"]))

    areoles = faces(graph)
    assert found["loops"] == found["areoles"] == len(areoles)
    assert found["areole_area"] == pytest.approx(np.mean([*areoles.values()]))

    face_of = {half: face for face in areoles for half in face}
    groups, scores = {face: {face} for face in areoles}, []
    for a, b in sorted(graph.edges, key=lambda edge: graph.edges[edge]["width"]):
        one, other = (groups.get(face_of.get(half)) for half in [(a, b), (b, a)])
        if one and other and one is not other:
            scores.append(min(len(one), len(other)) / max(len(one), len(other)))
            groups |= dict.fromkeys(both := one | other, both)
    assert found["nesting_ratio"] == pytest.approx(np.mean(scores))

    veins, tree, reached = veins_of(graph, root), nx.maximum_spanning_tree(graph, "width"), []
    in_tree = [edge for vein in veins if all(tree.has_edge(*e) for e in vein) for edge in vein]
    assert found["tree_ratio"] == pytest.approx(graph.edge_subgraph(in_tree).size("length") / total)
    for vein in veins:
        rest = nx.restricted_view(graph, [], vein)
        reached.append(rest.subgraph(nx.node_connected_component(rest, root)).size("length"))
    assert found["edges"] == len(veins)
    assert found["robustness"] == pytest.approx(np.mean(reached) / total)


@QUICK
@given(st.integers(0, 2**32), st.integers(1, 5))
def test_each_row_of_the_curves_is_the_network_at_that_least_width(tmp_path_factory, seed, rung):
    folder = tmp_path_factory.mktemp("mesh")
    path = drawing.save_graph(folder / "mesh.graphml", drawing.random_mesh(seed, 60, 0.9))
    rows = measure_network(path)["by_width"]
    assert np.diff([row["total_length"] for row in rows]).max() <= 0
    cut = measure_network(path, min_width=rows[-rung]["min_width"])
    assert {key: cut[key] for key in rows[-rung]} == pytest.approx(rows[-rung])


def test_a_grid_of_oblongs_is_alike_as_a_graph_a_picture_and_a_field(tmp_path):
    """Four by two areoles of 0.2 by 0.4."""
    graph, picture, strokes = nx.grid_2d_graph(5, 3), Image.new("1", (401, 401)), []
    for (i, j), about in graph.nodes.items():
        about.update(x=0.1 + 0.2 * i, y=0.1 + 0.4 * j)
    for edge, about in graph.edges.items():
        about["radius"], ends = 0.006, [place(graph, node) for node in edge]
        strokes.append(drawing.Stroke(*ends, 0.012))
        ImageDraw.Draw(picture).line(
            [(round(400 * z.real), round(400 * z.imag)) for z in ends], 1, 5
        )
    picture.save(tmp_path / "grid.png")
    fields = drawing.save(tmp_path / "grid.h5", drawing.draw(strokes, 200))
    shapes = {"areoles": 8, "areole_area": 0.08, "elongation": 2, "total_length": 6.4}
    shapes["circularity"] = 4 * math.pi * 0.08 / 1.2**2
    blade = {"area": 0.64, "distance_to_vein": 0.2 * (3 * 0.4 - 0.2) / (12 * 0.4)}
    for path, expected, error in [
        (drawing.save_graph(tmp_path / "grid.graphml", graph), shapes | blade, 0.01),
        (tmp_path / "grid.png", shapes | blade, 0.04),
        (fields, shapes, 0.02),
    ]:
        found = measure_network(path)
        assert {key: found[key] for key in expected} == pytest.approx(expected, rel=error), path


def test_edges_that_cross_give_a_warning_and_no_areoles(tmp_path):
    graph = nx.complete_graph(7)
    for node, about in graph.nodes.items():
        about.update(x=math.cos(node), y=math.sin(node))
    nx.set_edge_attributes(graph, 0.01, "width")
    found = measure_network(drawing.save_graph(tmp_path / "star.graphml", graph))
    assert (found["loops"], found["areole_area"]) == (15, None)
    assert "cross without a junction" in found["warnings"][0]
