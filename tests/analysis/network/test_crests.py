"""-threshold auto, on drawn networks whose strengths span a thousandfold."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from petscnet import measure_network, simulate
from petscnet.analysis.network.graph import find_network
from petscnet.analysis.network.measures import measure
from tests.analysis.network import drawing

COUNTS = ("tips", "junctions", "loops", "components")
SHAPES = {
    "tree": (drawing.binary_tree(), [5, 3, 0, 1]),
    "feather": (drawing.feather(), [6, 4, 0, 1]),
    "ladder": (drawing.ladder(), [4, 6, 2, 1]),
    "cross": (drawing.cross(), [4, 1, 0, 1]),
}


def faded(strokes, random):
    """The first has strength 1, the last a thousandth, and the others any between."""
    powers = [0, *random.uniform(0, 3, len(strokes) - 2), 3]
    return [each._replace(strength=0.1**power) for each, power in zip(strokes, powers, strict=True)]


@settings(max_examples=12, derandomize=True, deadline=None, phases=[Phase.generate])
@given(st.sampled_from([*SHAPES]), st.integers(0, 2**32), st.booleans())
def test_the_counts_are_exact(shape, seed, adds_up):
    random, (strokes, expected) = np.random.default_rng(seed), SHAPES[shape]
    strokes = drawing.turned(faded(strokes, random), random.uniform(0, 360))
    fields = drawing.draw(strokes, cells := int(random.integers(200, 300)))
    if adds_up:
        parts = [drawing.draw([each], cells).modulus for each in strokes]
        fields = replace(fields, modulus=sum(parts))
    found = measure(find_network(fields, "auto"))
    assert [found[key] for key in COUNTS] == expected
    assert found["total_length"] == pytest.approx(drawing.total_length(strokes), rel=0.03)


@pytest.mark.parametrize("degrees", [0, 25])
def test_a_mesh_of_four_orders_that_are_ever_thinner(degrees):
    strokes = [
        drawing.Stroke(start, end, 0.02 * 0.75**order, 0.1**order)
        for x, order in zip(np.linspace(0.2, 0.8, 9), [0, 3, 2, 3, 1, 3, 2, 3, 0], strict=True)
        for start, end in [(x + 0.2j, x + 0.8j), (0.2 + 1j * x, 0.8 + 1j * x)]
    ]
    found = measure(find_network(drawing.draw(drawing.turned(strokes, degrees), 320), "auto"))
    assert [found[key] for key in COUNTS] == [0, 77, 64, 1]


def test_a_faint_vein_has_its_own_width_and_conductivity():
    strokes = drawing.feather(1e-3)
    veins = find_network(drawing.draw(strokes, 300), "auto").graph.edges.values()
    faint = [vein for vein in veins if vein["conductivity"] < 1e-3]
    integral = 1e-3 * drawing.WIDTH * np.sqrt(np.pi / np.log(16))
    assert [vein["width"] for vein in faint] == pytest.approx([drawing.WIDTH] * 4, rel=0.1)
    assert [vein["conductivity"] for vein in faint] == pytest.approx([integral] * 4, rel=0.1)


def test_tubes_in_space():
    tubes = drawing.tree_in_space(radius=0.025)
    strengths = 1, 0.03, 0.3, 1e-3, 0.01, 0.1, 1e-3
    parts = [
        k * drawing.draw_in_space([t], 72).modulus for k, t in zip(strengths, tubes, strict=True)
    ]
    fields = replace(drawing.draw_in_space(tubes, 72), modulus=np.max(parts, axis=0))
    found = measure(find_network(fields, "auto"))
    assert [found[key] for key in COUNTS] == [5, 3, 0, 1]


@pytest.mark.slow
def test_a_grown_tree_gets_more_twigs_and_no_loops(tmp_path):
    """Its twigs end in a haze, and the haze of one touches the next."""
    options = {"N": (300, 400), "t_end": 4, "tolerance": 1e-2, "snapshot_interval": 0}
    simulate(preset="ovate", **options, output=tmp_path, quiet=True)
    strong, every = measure_network(tmp_path), measure_network(tmp_path, "auto")
    assert every["tips"] > strong["tips"] and every["loops"] == strong["loops"] == 0


def test_a_rough_ground_has_no_veins():
    ground = np.random.default_rng(0).uniform(1, 2, (200, 200))
    assert not find_network(drawing.as_fields(ground), "auto").graph
    fields = drawing.draw(drawing.feather(0.02), 200)
    found = measure(find_network(replace(fields, modulus=fields.modulus + 1e-3 * ground), "auto"))
    assert [found[key] for key in COUNTS] == SHAPES["feather"][1]


def test_it_is_the_default_of_a_run_with_gaussian_sinks(tmp_path):
    path = drawing.save(tmp_path / "final.h5", drawing.draw(drawing.feather(0.01), 150))
    assert [measure_network(path)[key] for key in ("threshold", "tips")] == [0.04, 2]
    with h5py.File(path, "r+") as file:
        file.attrs["options"] = "-N 150\n-fluctuation_model gaussian\n"
    assert [measure_network(path)[key] for key in ("threshold", "tips")] == ["auto", 6]
    assert measure_network(path, 0.04)["tips"] == 2
