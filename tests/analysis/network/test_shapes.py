"""Drawn networks of known shape must be measured as they were drawn."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from petscnet.analysis.network.graph import find_network
from petscnet.analysis.network.measures import measure
from tests.analysis.network import drawing
from tests.analysis.network.drawing import (
    CENTRE,
    WIDTH,
    Stroke,
    as_fields,
    cell_centres,
    draw,
    turned,
)

# The strokes, and their tips, junctions and loops.
SHAPES = {
    "line": (drawing.cross()[:1], (2, 0, 0)),
    "fork": (drawing.fork(60), (3, 1, 0)),
    "cross": (drawing.cross(), (4, 1, 0)),
    "feather with veins a tenth of the midrib": (drawing.feather(0.1), (6, 4, 0)),
    "ladder": (drawing.ladder(), (4, 6, 2)),
    "tree": (drawing.binary_tree(), (5, 3, 0)),
}


def measured(fields, **options):
    return measure(find_network(fields, **options))


def counts(measures):
    return measures["tips"], measures["junctions"], measures["loops"]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("cells", "degrees"), [(101, 0), (128, 22.5), (200, 45), (331, 161)])
def test_counts_are_exact_and_lengths_within_three_percent(shape, cells, degrees):
    strokes, expected = SHAPES[shape]
    measures = measured(draw(turned(strokes, degrees), cells))
    assert counts(measures) == expected
    assert measures["total_length"] == pytest.approx(drawing.total_length(strokes), rel=0.03)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(30, 140), st.floats(0, 360), st.integers(150, 250), st.floats(1e-6, 1e6))
def test_any_fork_has_its_angle_and_its_lengths(angle, degrees, cells, strength):
    strokes = [stroke._replace(strength=strength) for stroke in drawing.fork(angle)]
    network = find_network(draw(turned(strokes, degrees), cells))
    assert measure(network)["branching_angles"] == pytest.approx([angle], abs=3)
    lengths = sorted(length for *_, length in network.graph.edges(data="length"))
    assert lengths == pytest.approx([0.35, 0.36, 0.36], rel=0.03)


@pytest.mark.parametrize("exponent", [2, 3])
def test_a_tree_has_its_orders_angles_and_murray_exponent(exponent):
    measures = measured(draw(turned(drawing.binary_tree(exponent), 17), 400))
    orders = measures["strahler_orders"]
    assert [(row["order"], row["edges"]) for row in orders] == [(1, 4), (2, 2), (3, 1)]
    assert [row["length"] for row in orders] == pytest.approx([0.768, 0.48, 0.3], rel=0.03)
    assert measures["branching_angles"] == pytest.approx([80] * 3, abs=2)
    assert measures["murray_exponent"] == pytest.approx(exponent, rel=0.05)


def test_side_veins_do_not_raise_the_midribs_order():
    measures = measured(draw(drawing.feather(), 250))
    assert [row["edges"] for row in measures["strahler_orders"]] == [5, 4]
    assert measures["branching_angles"] == pytest.approx([50] * 4, abs=3)


def test_daughters_as_wide_as_their_parent_have_no_murray_exponent():
    assert measured(draw(drawing.fork(), 300))["murray_exponent"] is None


def test_a_star_fed_at_its_centre_has_the_angles_between_its_rays():
    rays = [Stroke(CENTRE, CENTRE + 0.4 * drawing.heading(angle)) for angle in (10, 80, 190)]
    measures = measured(draw(rays, 200))
    assert measures["branching_angles"] == pytest.approx([70, 110], abs=2)
    assert measures["murray_junctions"] == 0


def test_a_v_is_rooted_at_its_foot():
    strokes = drawing.binary_tree()[1:]
    network = find_network(draw(strokes, 250))
    measures = measure(network)
    assert counts(measures) == (4, 2, 0)
    assert [row["edges"] for row in measures["strahler_orders"]] == [4, 2]
    assert measures["branching_angles"] == pytest.approx([80] * 3, abs=3)
    (root,) = (node for node in network.graph.nodes.values() if node["kind"] == "root")
    assert root["place"] == pytest.approx((0.5, 0.4), abs=0.02)


def test_without_a_pressure_the_strongest_tip_is_the_root():
    fields = draw(turned(drawing.binary_tree(), 200), 200)
    assert measured(replace(fields, pressure=0 * fields.pressure))["strahler_order"] == 3


@pytest.mark.parametrize("strength", [1, 0.1])
def test_a_vein_has_the_integrals_of_its_profile(strength):
    strokes = [Stroke(0.3 + 0.2j, 0.3 + 0.8j), Stroke(0.7 + 0.2j, 0.7 + 0.8j, strength=strength)]
    graph = find_network(draw(turned(strokes, 30), 400)).graph
    vein = min((edge for *_, edge in graph.edges(data=True)), key=lambda edge: edge["flux"])
    integral = strength * WIDTH * np.sqrt(np.pi / np.log(16))
    measures = [vein[name] for name in ("width", "conductivity", "conductance", "flux")]
    assert measures == pytest.approx([WIDTH, integral, integral / 0.6, integral], rel=0.03)


def test_nodes_have_their_place_and_pressure_on_oblong_cells():
    strokes = [Stroke(0.2 + 0.3j, 1.7 + 0.8j, 0.04)]
    graph = find_network(draw(strokes, (150, 190), size=(2, 1))).graph
    nodes = sorted((*node["place"], node["pressure"]) for node in graph.nodes.values())
    assert np.allclose(nodes, [(0.2, 0.3, 0), (1.7, 0.8, -np.hypot(1.5, 0.5))], atol=0.015)


def test_a_ring_is_one_loop_without_tips():
    radius = np.abs(cell_centres(150) - CENTRE)
    measures = measured(as_fields(np.abs(radius - 0.3) < 0.015))
    assert counts(measures) == (0, 0, 1)
    assert measures["total_length"] == pytest.approx(0.6 * np.pi, rel=0.01)


def test_bumps_blobs_and_pinholes_are_not_veins():
    stub, blob = Stroke(0.5 + 0.3j, 0.515 + 0.3j), Stroke(0.2 + 0.2j, 0.21 + 0.2j, 0.04)
    fields = draw([*drawing.fork(), stub, blob], 300)
    fields.modulus[59:62, 149:152] = 0
    fields.modulus[30, 250:257] = 0.2
    assert counts(measured(fields)) == (3, 1, 0)


def test_noise_and_haze_change_no_count():
    fields = draw(turned(drawing.feather(), 10), 300)
    random = np.random.default_rng(1)
    noisy = (fields.modulus + 0.1) * random.normal(1, 0.05, fields.modulus.shape)
    assert counts(measured(replace(fields, modulus=noisy))) == (6, 4, 0)


def test_a_lower_threshold_finds_fainter_veins():
    fields = draw(drawing.feather(0.02), 200)
    assert counts(measured(fields)) == (2, 0, 0)
    assert counts(measured(fields, threshold=0.008)) == (6, 4, 0)


def test_veins_end_on_the_wall_of_a_masked_domain():
    disc = np.abs(cell_centres(200) - CENTRE) < 0.3
    network = find_network(draw(turned(drawing.cross(), 20), 200, mask=disc))
    measures = measure(network)
    assert counts(measures) == (4, 1, 0)
    assert measures["length_per_area"] == pytest.approx(1.2 / (np.pi * 0.09), rel=0.02)
    assert np.isfinite(list(nx.get_node_attributes(network.graph, "pressure").values())).all()


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("kind", ["zero", "constant", "wall layer", "bump"])
def test_a_field_without_veins_has_an_empty_graph(kind, masked):
    points = cell_centres((120, 40), (3, 1)) - (1.5 + 0.5j)
    mask = np.hypot(points.real / 3, points.imag) < (0.5 if masked else 1)
    modulus = {
        "zero": 0.0 * mask,
        "constant": 1.0 * mask,
        "wall layer": ndimage.gaussian_filter(1.0 * mask, 2, mode="constant"),
        "bump": np.exp(-30 * np.abs(points) ** 2),
    }[kind]
    measures = measured(as_fields(modulus, (3, 1), mask))
    assert counts(measures) == (0, 0, 0)
    assert measures["total_length"] == 0
    assert measures["murray_exponent"] is None


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(4, 60), st.integers(4, 60), st.floats(0, 3))
def test_any_field_gives_a_sound_graph(seed, nx_cells, ny_cells, blur):
    noise = np.random.default_rng(seed).normal(size=(ny_cells, nx_cells))
    modulus = np.maximum(ndimage.gaussian_filter(noise, blur), 0)
    network = find_network(as_fields(modulus, (1, 1), pressure=noise))
    graph = network.graph
    place = nx.get_node_attributes(graph, "place")
    for piece in nx.connected_components(graph):
        assert sum(degree == 2 for _, degree in graph.degree(piece)) <= max(len(network.inlets), 1)
    for one, other, edge in graph.edges(data=True):
        assert np.allclose([place[end.node] for end in edge["ends"]], edge["path"][[0, -1]])
        assert edge["upstream"] in (one, other)
        assert np.isfinite([edge[name] for name in ("width", "conductance", "flux")]).all()
