"""A mirrored, transposed or rescaled field has the same graph, mirrored, transposed or rescaled."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import euler_number

from petscnet.analysis.network.graph import find_network
from petscnet.analysis.network.measures import measure
from petscnet.analysis.network.thinning import centre_lines, distance_to_edge
from tests.analysis.network import drawing

ARRAYS = ("modulus", "conductivity", "pressure", "flux", "mask")
TURNS = ["".join(steps) for steps in product(("", "x"), ("", "y"), ("", "t"))]
ON_ARRAYS = {
    "x": lambda array: array[..., ::-1],
    "y": lambda array: array[..., ::-1, :],
    "t": lambda array: array.swapaxes(-1, -2),
}


def turned(fields, points, steps):
    for step in steps:
        (width, height), x, y = fields.size, points.real, points.imag
        points = {"x": width - x + 1j * y, "y": x + 1j * (height - y), "t": y + 1j * x}[step]
        arrays = {name: ON_ARRAYS[step](getattr(fields, name)) for name in ARRAYS}
        c11, c12, c22 = arrays["conductivity"]
        arrays["conductivity"] = np.array([c22, c12, c11] if step == "t" else [c11, -c12, c22])
        fields = replace(fields, size=fields.size[:: -1 if step == "t" else 1], **arrays)
    return fields, points


def rescaled(fields, length, strength):
    arrays = {name: strength * getattr(fields, name) for name in ARRAYS[:-1]}
    return replace(fields, size=tuple(length * side for side in fields.size), **arrays)


def random_field(seed, shape, size=(1, 1), mirror="", masked=False, traced=False):
    """Veins along the zeros of smooth noise. A tracing has one strength, and no pressure."""
    random = np.random.default_rng(seed)
    noise = ndimage.gaussian_filter(
        random.normal(size=(4, *shape)), (0, *[random.uniform(2, 5)] * 2)
    )
    for step in mirror:
        noise = noise + ON_ARRAYS[step](noise)
    lines, strength, pressure, land = noise / noise.std()
    modulus = np.exp(-((lines / random.uniform(0.1, 0.3)) ** 2) + strength / 2)
    if traced:
        modulus, pressure = 1.0 * (modulus > 0.3), 0.0
    mask = land > -1 if masked else None
    fields = drawing.as_fields(modulus, size, mask, pressure=pressure)
    return replace(fields, conductivity=np.multiply.outer([1, 0, 1], fields.modulus))


def landmarks(network, kinds):
    nodes = [node for node in network.graph.nodes.values() if node["kind"] in kinds]
    return np.array([complex(*node["place"]) for node in nodes], dtype=complex)


def numbers(network, length=1.0, strength=1.0):
    """Every measure, and those of the veins, without their units."""
    found = measure(network)
    orders = found.pop("strahler_orders")
    found["orders"] = [(row["edges"], row["length"] / length) for row in orders]
    powers = dict(resolution=1, total_length=1, area=2, length_per_area=-1, vein_area=2)
    powers |= dict(areole_area=2, distance_to_vein=1, min_width=1)
    for row in found, *found["by_width"]:
        for name, power in powers.items():
            if row.get(name):
                row[name] /= length**power
    found["by_width"] = [[*row.values()] for row in found["by_width"]]
    found["mean_radius"] = (found["mean_radius"] or 0) / length
    found["inlets"], found["rooted_at"] = len(found["inlets"]), found["rooted_at"] == "sink"
    veins = network.graph.edges.values()
    integral = length * strength
    for name, unit in dict(
        length=length, width=length, conductivity=integral, flux=integral
    ).items():
        found[name] = sorted(vein[name] / unit for vein in veins)
    del found["model"], found["peak_flux"], found["warnings"]
    return {name: np.array(value, dtype=float) for name, value in found.items()}


def assert_same_graph(fields, steps, length=1.0, strength=1.0, kinds=("tip", "junction", "root")):
    network = find_network(fields)
    other_fields, expected = turned(fields, landmarks(network, kinds), steps)
    other = find_network(rescaled(other_fields, length, strength))
    found = numbers(other, length, strength)
    for name, value in numbers(network).items():
        np.testing.assert_allclose(found[name], value, rtol=1e-5, atol=1e-8, err_msg=name)
    distances = np.abs(landmarks(other, kinds)[:, None] / length - expected)
    for axis in (0, 1):
        assert (distances.min(axis, initial=1) < 1e-8).all()


seeds, sides, scales = st.integers(0, 2**32), st.integers(30, 70), st.floats(1e-6, 1e6)
turns, flags = st.sampled_from(TURNS), st.booleans()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seeds, sides, sides, st.sampled_from([1, 1.5]), flags, flags, turns, scales, scales)
@example(94179, 59, 57, 1, False, False, "y", 1.0, 1.0)  # two inlets side by side
def test_any_field(seed, rows, columns, width, masked, traced, steps, length, strength):
    fields = random_field(seed, (rows, columns), (width, 1), masked=masked, traced=traced)
    assert_same_graph(fields, steps, length, strength)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seeds, sides, st.sampled_from("xyt"), flags, flags, turns, scales, scales)
def test_any_symmetric_field(seed, side, mirror, masked, traced, steps, length, strength):
    fields = random_field(seed, (side, side), mirror=mirror, masked=masked, traced=traced)
    # A piece has one root, which must choose between twin peaks of the pressure.
    assert_same_graph(fields, mirror, kinds=("tip", "junction"))
    assert_same_graph(fields, steps, length, strength, kinds=("tip", "junction"))


@pytest.mark.parametrize("cells", [100, 101])
@pytest.mark.parametrize("shape", [drawing.fork(), drawing.cross(), drawing.binary_tree()[1:]])
def test_a_symmetric_leaf_has_a_symmetric_graph(shape, cells):
    places = landmarks(find_network(drawing.draw(shape, cells)), ("tip", "junction", "root"))
    assert np.abs(places[:, None] - (1 - places.conj())).min(axis=0).max() < 1e-8


@settings(max_examples=30, derandomize=True, deadline=None)
@given(seeds, st.floats(0.2, 0.9))
def test_thinning_keeps_every_piece_and_every_hole(seed, density):
    veins = np.random.default_rng(seed).random((20, 25)) < density
    points = 2 * centre_lines(distance_to_edge(veins)) @ (1, 1j) + 1 + 1j
    lines = np.zeros((41, 51), dtype=bool)
    lines[points.imag.astype(int), points.real.astype(int)] = True
    assert euler_number(lines) == euler_number(veins)
    assert ndimage.label(lines, np.ones((3, 3)))[1] == ndimage.label(veins, np.ones((3, 3)))[1]
