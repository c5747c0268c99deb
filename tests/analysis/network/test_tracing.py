"""Pictures of drawn veins, as scanners and cameras spoil them."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw

from petscnet import InputError, measure_network
from tests.analysis.network import drawing

SIDE = 240
TREE = drawing.binary_tree()


def ink(strokes, thinner=1.0):
    """From 0 to 1, with row 0 on top."""
    modulus = drawing.draw([s._replace(width=s.width / thinner) for s in strokes], SIDE).modulus
    return np.clip(4 * modulus[::-1] - 1.5, 0, 1)


def saved(path, levels, **options):
    Image.fromarray(np.clip(levels, 0, 255).round().astype(np.uint8)).save(path, **options)
    return path


def counts(measures):
    return [measures[key] for key in ("tips", "junctions", "loops", "components")]


def test_a_tracing_has_the_measures_of_its_drawing(tmp_path):
    path = saved(tmp_path / "tree.png", 255 * (1 - ink(TREE)))
    measures = measure_network(path, size=50, inlet=(25, 5))
    assert counts(measures) == [5, 3, 0, 1]
    assert measures["total_length"] == pytest.approx(50 * drawing.total_length(TREE), rel=0.02)
    area = sum(abs(s.end - s.start) * s.width for s in TREE)
    assert measures["vein_area"] == pytest.approx(50**2 * area, rel=0.03)
    assert [row["edges"] for row in measures["strahler_orders"]] == [4, 2, 1]
    assert measures["branching_angles"] == pytest.approx([80] * 3, abs=3)
    assert measures["murray_exponent"] == pytest.approx(3, rel=0.1)
    assert [measures[key] for key in ("model", "time", "peak_flux")] == [None] * 3


def test_neither_the_shade_nor_a_mirror_nor_transparency_matters(tmp_path):
    levels = (255 * ink(drawing.turned(TREE, 20))).round()
    expected = measure_network(saved(tmp_path / "light.png", levels))
    assert (expected["rooted_at"], expected["strahler_order"]) == ("thickest tip", 3)
    assert measure_network(saved(tmp_path / "dark.png", 255 - levels)) == expected
    mirrored = measure_network(saved(tmp_path / "mirrored.png", levels[:, ::-1]))
    for key in "total_length", "branching_angles", "murray_exponent":
        assert mirrored[key] == pytest.approx(expected[key], rel=1e-5)
    clear = measure_network(saved(tmp_path / "clear.png", np.dstack([0 * levels, levels])))
    assert counts(clear) == counts(expected)


@settings(max_examples=12, derandomize=True, deadline=None, phases=[Phase.generate])
@given(
    st.integers(0, 2**32), st.floats(0, 360), st.sampled_from([-70, 70]), st.sampled_from([20, 245])
)
def test_a_cleared_leaf_under_uneven_light(tmp_path_factory, seed, degrees, contrast, paper):
    random, strokes = np.random.default_rng(seed), drawing.turned(drawing.ladder(), degrees)
    points = drawing.cell_centres(SIDE) - drawing.CENTRE
    levels = np.where(abs(points) < 0.47, 140 + contrast * ink(strokes), paper)
    light = 0.85 + 0.3 * (points * drawing.heading(random.uniform(0, 360))).real
    path = tmp_path_factory.mktemp("leaf") / "leaf.jpg"
    measures = measure_network(saved(path, levels * light + random.normal(0, 4, levels.shape)))
    assert counts(measures) == [4, 6, 2, 1]
    assert measures["total_length"] == pytest.approx(drawing.total_length(strokes), rel=0.03)


def test_a_mesh_of_lines_one_pixel_wide_has_all_its_loops(tmp_path):
    image = Image.new("1", (300, 200), 1)
    pen = ImageDraw.Draw(image)
    for k in range(11):
        pen.line([(20 + 20 * k, 10), (70 + 20 * k, 190)], 0)
    for k in range(8):
        pen.line([(5, 30 + 20 * k), (295, 30 + 20 * k)], 0, width=1 + 4 * (k == 3))
    image.save(tmp_path / "mesh.png")
    assert counts(measure_network(tmp_path / "mesh.png")) == [38, 88, 70, 1]


def test_marks_in_a_second_picture_are_the_inlets(tmp_path):
    path = saved(tmp_path / "fork.png", 255 * ink(drawing.fork())[:, 20:-20])
    tip = drawing.fork()[1].end
    marks = saved(tmp_path / "marks.png", 255 * ink([drawing.Stroke(tip, tip + 1e-3)])[:, 20:-20])
    measures = measure_network(path, inlet=marks)
    assert measures["inlets"] == [pytest.approx([tip.real, tip.imag], abs=0.01)]
    assert measures["branching_angles"] == pytest.approx([150], abs=2)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 2), (50, 60)])
@pytest.mark.parametrize("grain", [0, 10])
def test_blank_paper_has_no_veins(tmp_path, shape, grain):
    levels = np.random.default_rng(0).normal(200, grain, shape)
    assert measure_network(saved(tmp_path / "blank.png", levels))["edges"] == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inlet": "0.1,0.1"}, "no vein .* near the inlet at 0.1,0.1"),
        ({"inlet": "0.5"}, "-inlet takes x,y,"),
        ({"inlet": "stalk"}, "-inlet takes x,y,"),
        ({"inlet": "0.5,nan"}, "-inlet takes x,y,"),
        ({"inlet": "lost.png"}, "-inlet lost.png"),
        ({"size": -1}, "-size"),
        ({"veins": "green"}, "dark or light"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        measure_network(saved(tmp_path / "fork.png", 255 * ink(drawing.fork())), **options)
