"""Networks drawn in three dimensions must be measured as they were drawn."""

from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from skimage.measure import euler_number

from petscnet.analysis.network.graph import find_network
from petscnet.analysis.network.measures import measure
from petscnet.analysis.network.overlap import shared_length
from petscnet.analysis.network.thinning import centre_lines, distance_to_edge
from petscnet.analysis.preview import Preview
from tests.analysis.network.drawing import Tube, draw_in_space, tree_in_space

CENTRE = np.full(3, 0.5)
CORNERS = CENTRE + 0.22 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])
# The tubes, and their tips, junctions and loops.
SHAPES = {
    "line": ([Tube(*CORNERS[:2])], (2, 0, 0)),
    "tripod": ([Tube(corner, CENTRE) for corner in CORNERS], (4, 1, 0)),
    "tetrahedron": ([Tube(*pair) for pair in combinations(CORNERS, 2)], (0, 4, 3)),
    "tree": (tree_in_space(radius=0.022), (5, 3, 0)),
}
seeds = st.integers(0, 2**32 - 1)


def turned(tubes, seed):
    turn = Rotation.from_quat(np.random.default_rng(seed).normal(size=4)).apply
    return [Tube(*CENTRE + turn(np.subtract(tube[:2], CENTRE)), tube.radius) for tube in tubes]


def lengths(tubes):
    return np.array([np.linalg.norm(np.subtract(tube.end, tube.start)) for tube in tubes])


def counts(measures):
    return measures["tips"], measures["junctions"], measures["loops"]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("cells", "seed"), [(60, None), (67, 1)])
def test_counts_are_exact_and_lengths_within_three_percent(shape, cells, seed):
    tubes, expected = SHAPES[shape]
    measures = measure(find_network(draw_in_space(turned(tubes, seed) if seed else tubes, cells)))
    assert counts(measures) == expected
    assert measures["total_length"] == pytest.approx(lengths(tubes).sum(), rel=0.03)


def test_a_tree_has_its_orders_angles_volume_and_murray_exponent():
    tubes = turned(tree_in_space(), 2)
    measures = measure(find_network(draw_in_space(tubes, 96)))
    assert [row["edges"] for row in measures["strahler_orders"]] == [4, 2, 1]
    assert measures["branching_angles"] == pytest.approx([80] * 3, abs=3)
    assert measures["murray_exponent"] == pytest.approx(3, rel=0.1)
    volume = np.pi * lengths(tubes) @ [tube.radius**2 for tube in tubes]
    assert measures["vein_volume"] == pytest.approx(volume, rel=0.05)
    assert measures["inlets"] == [pytest.approx(tubes[0].start, abs=0.01)]
    assert (measures["dimension"], measures["volume"], measures["area"]) == (3, 1, None)


def test_a_tube_on_oblong_cells_has_its_place_and_the_integrals_of_its_profile():
    tube = Tube((0.3, 0.3, 0.2), (1.7, 0.7, 0.4), 0.05)
    graph = find_network(draw_in_space([tube], (100, 60, 33), (2, 1, 0.6))).graph
    assert np.allclose(
        sorted(tuple(at) for _, at in graph.nodes(data="place")), tube[:2], atol=0.02
    )
    (vein,) = graph.edges.values()
    integral = np.pi * tube.radius**2 / np.log(2)
    measures = [vein[name] for name in ("radius", "conductivity", "flux")]
    assert measures == pytest.approx([tube.radius, integral, integral], rel=0.03)


def test_a_cavity_is_no_loop_and_a_wall_cuts_a_tube_off():
    ball = np.linalg.norm(np.indices((50,) * 3) - 24.5, axis=0) < 20
    fields = draw_in_space([Tube((0, 0.5, 0.5), (1, 0.5, 0.5), 0.04)], 50, mask=ball)
    fields.modulus[23:27, 23:27, 21:29] = 0
    measures = measure(find_network(fields))
    assert counts(measures) == (2, 0, 0)
    assert measures["length_per_volume"] == pytest.approx(0.8 / (4 / 3 * np.pi * 0.4**3), rel=0.03)


def test_the_share_of_veins_in_common():
    tubes = SHAPES["tripod"][0]
    whole, half = (find_network(draw_in_space(each, 48)) for each in (tubes, tubes[:2]))
    assert shared_length(whole, find_network(draw_in_space(tubes, 57))) == 1
    assert 0.5 < shared_length(whole, half) < 0.65  # the lost legs begin inside the others


def tangle(seed, shape):
    """Veins where two smooth noises both vanish."""
    noise = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=(3, *shape)), (0, 3, 3, 3)
    )
    one, other, pressure = noise / noise.std()
    modulus = np.exp(-(one**2 + other**2) / 0.05)
    conductivity = np.multiply.outer([1, 0, 0, 1, 0, 1], modulus)
    mask = np.ones(shape, dtype=bool)
    return Preview("scalar", 0, shape[::-1], modulus, conductivity, pressure, modulus, mask)


@settings(max_examples=5, derandomize=True, deadline=None, phases=[Phase.generate])
@given(seeds, st.sets(st.integers(0, 2)), st.sampled_from([*permutations(range(3))]))
def test_a_mirrored_or_transposed_field_has_that_graph(seed, mirrors, axes):
    fields = tangle(seed, (20, 23, 26))

    def moved(array):
        return np.flip(array.T, tuple(mirrors)).transpose(axes).T

    arrays = {
        name: moved(getattr(fields, name)) for name in ("modulus", "pressure", "flux", "mask")
    }
    conductivity = np.array([*map(moved, fields.conductivity)])
    size = tuple(np.take(fields.size, axes))
    one = find_network(fields).graph
    other = find_network(replace(fields, size=size, conductivity=conductivity, **arrays)).graph

    places, found = (np.array([at for _, at in each.nodes(data="place")]) for each in (one, other))
    expected = np.where([k in mirrors for k in range(3)], fields.size - places, places)[:, axes]
    assert found.shape == expected.shape
    assert cdist(found, expected).min(axis=1).max() < 1e-6
    for name in "length", "radius", "flux", "order":
        before, after = (sorted(x for *_, x in each.edges(data=name)) for each in (one, other))
        assert after == pytest.approx(before, rel=1e-5)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(seeds, st.floats(0.1, 0.9))
def test_thinning_keeps_every_piece_tunnel_and_cavity(seed, density):
    def topology(shape):
        pieces = ndimage.label(shape, np.ones((3, 3, 3)))[1]
        return pieces, ndimage.label(~np.pad(shape, 1))[1], euler_number(shape, 3)

    veins = np.random.default_rng(seed).random((6, 7, 8)) < density
    lines = np.zeros((13, 15, 17), dtype=bool)
    lines[*(2 * centre_lines(distance_to_edge(veins)) + 1).astype(int).T[::-1]] = True
    assert topology(lines) == topology(veins)
