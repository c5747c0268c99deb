import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from petscnet.inputs.fields import Sampler
from petscnet.inputs.images import placed_picture
from petscnet.inputs.outlines import read_outline
from petscnet.inputs.photos import read_picture
from petscnet.inputs.problem import load_problem
from petscnet.mesh.block import Block
from petscnet.settings.options import Settings
from tests.inputs.test_stalk import heart, ovate
from tests.support import command

LINE = (np.arange(100) + 0.5) / 100
PLACES = LINE + 1j * LINE[:, np.newaxis]


def picture(path, draw, degrees=0.0):
    """`draw` has x and y in the leaf's own frame, and the picture shows it turned."""
    line = (np.arange(600) - 299.5) / 340
    own = (line - 1j * line[:, np.newaxis]) / np.exp(1j * np.radians(degrees)) + 0.35j
    Image.fromarray(~draw(own.real, own.imag)).save(path)
    return path


def stalked(blade):
    return lambda x, y: blade(x, y) | (abs(y + 0.05) < 0.25) & (abs(x - y.clip(max=0) ** 2) < 0.02)


def problem(**options):
    grid = Block((100, 100), (1, 1))
    return grid, load_problem(Sampler(grid, Settings(size=(1, 1), **options)), {})


@settings(max_examples=20)
@given(st.floats(-720, 720))
def test_a_polygon_turns_anticlockwise_about_its_middle(tmp_path_factory, degrees):
    (path := tmp_path_factory.mktemp("turn") / "a.csv").write_text(".2,.3\n.8,.3\n.2,.7")
    own = (PLACES - 0.5 - 0.5j) / np.exp(1j * np.radians(degrees))
    depth = np.min([own.real + 0.3, own.imag + 0.2, -2 * own.real - 3 * own.imag], axis=0)
    inside = read_outline(path, Settings(size=(1, 1), domain_turn=degrees)).covers(LINE, LINE)
    assert np.array_equal(inside[abs(depth) > 1e-9], depth[abs(depth) > 1e-9] > 0)


@pytest.mark.parametrize("degrees", [90, -35])
def test_a_picture_and_its_marks_turn_together(tmp_path, degrees):
    def spot(x, y):
        return np.hypot(x - 0.1, y - 0.3) < 0.05

    found = []
    for drawn, turn in (0, degrees), (degrees, None):
        domain, inlet = (picture(tmp_path / f"{f.__name__}.png", f, drawn) for f in (ovate, spot))
        grid, flows = problem(domain=domain, inlet=inlet, domain_fit=True, domain_turn=turn)
        found.append((grid.in_domain, np.average(PLACES, weights=flows.given["inlet"])))
        options = Settings(size=(1, 1), domain=domain, domain_fit=True, domain_turn=turn)
        photo, (left, right, bottom, top) = placed_picture(read_picture(inlet), options)
        row, column = (np.argwhere(photo.levels < 128).mean(axis=0) + 0.5) / photo.levels.shape
        place = left + column * (right - left) + 1j * (top - row * (top - bottom))
        assert abs(place - found[-1][1]) < 0.002
    (turned, mark), (expected, true_mark) = found
    assert (turned != expected).sum() < 0.04 * expected.sum() and abs(mark - true_mark) < 0.01


@pytest.mark.parametrize("draw", [stalked(ovate), heart], ids=["bent stalk", "notch"])
def test_an_upright_leaf_is_the_same_from_any_angle(tmp_path, draw):
    expected, _ = problem(domain=picture(tmp_path / "a.png", draw), domain_fit=True)
    for degrees in 47, 200:
        path = picture(tmp_path / "a.png", draw, degrees)
        grid, flows = problem(domain=path, domain_fit=True, domain_turn="upright", inlet="stalk")
        assert grid.inside_count == pytest.approx(expected.inside_count, rel=0.02)
        assert (grid.in_domain != expected.in_domain).sum() < 0.05 * grid.inside_count
        assert flows.points[0][1] < 0.15


@pytest.mark.slow
def test_a_leaf_with_like_ends_is_fed_from_below_on_two_ranks(tmp_path):
    path = picture(tmp_path / "a.png", lambda x, y: np.hypot(3 * x, y - 0.35) < 0.6, 120)
    words = ["-domain", path, "-domain_turn", "upright", "-inlet", "stalk", "-N", 32]
    said = command(*words, "-max_steps", 1, "-output", tmp_path / "run", ranks=2).stderr
    x, y = map(float, said.partition("The inlet is at ")[2].partition(";")[0].split(","))
    assert abs(x - 0.5) < 0.03 and y < 0.3
    assert "-domain_turn upright" in (tmp_path / "run/options.opts").read_text()
