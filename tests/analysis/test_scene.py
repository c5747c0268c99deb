import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from petscnet.analysis.scene import Scene
from tests.analysis.network.drawing import Tube, draw_in_space

SIZE, CELLS, PIXELS = (1, 0.8, 1.2), (40, 40, 40), 160
ALONG_Y = -30  # degrees of turn at which x points to the right


def red_if_strong(values):
    return np.column_stack([values > 0.5, values <= 0.5, 0 * values, 0 * values + 1])


def seen(field, turned=ALONG_Y):
    """Where the strong vessels show, and the faint ones."""
    picture = Scene(field, SIZE, red_if_strong).view(PIXELS, turned).astype(int)
    red, green, blue = np.moveaxis(picture, -1, 0)
    return red > blue + 30, green > blue + 30


def tube(start, end, radius=0.05):
    return draw_in_space([Tube(start, end, radius)], CELLS, SIZE).modulus


def test_z_is_up_and_the_view_is_not_mirrored():
    ball = tube((0.8, 0.4, 1), (0.8, 0.4, 1.01))
    for turned, side in [(0, 1), (90, 0), (180, -1)]:
        row, column = ndimage.center_of_mass(seen(ball, ALONG_Y + turned)[0])
        assert row < 0.4 * PIXELS
        assert round((column / PIXELS - 0.5) / 0.16) == side


@pytest.mark.parametrize(("turned", "pieces"), [(0, [1, 2]), (180, [2, 1])])
def test_the_nearer_vessel_hides_the_farther(turned, pieces):
    field = tube((0.1, 0.2, 0.6), (0.9, 0.2, 0.6)) + 0.2 * tube((0.5, 0.6, 0.1), (0.5, 0.6, 1.1))
    assert [ndimage.label(each)[1] for each in seen(field, ALONG_Y + turned)] == pieces


def test_each_vessel_is_about_as_wide_as_at_half_its_height():
    strong, faint = (tube((x, 0.4, 0.1), (x, 0.4, 1.1), 0.04) for x in (0.25, 0.75))
    both = seen(strong + 0.1 * faint)
    left, right = (ndimage.center_of_mass(each)[1] for each in both)
    widths = [each[PIXELS // 2].sum() * 0.5 / (right - left) for each in both]
    assert widths == pytest.approx([0.08, 0.08], abs=2 * SIZE[0] / CELLS[0])
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


def test_the_spike_at_an_inlet_hides_no_twig():
    field = 0.3 * tube((0.5, 0.4, 0.5), (0.5, 0.4, 1.1))
    field[3, 20, 20] = 50
    assert seen(field)[1].sum() > 200


def test_a_ball_has_a_round_outline():
    z, y, x = np.ix_(*((np.arange(40) + 0.5) / 40 * side - side / 2 for side in SIZE[::-1]))
    field = np.where(x**2 + y**2 + z**2 < 0.35**2, 0.0, np.nan)
    blue = Scene(field, SIZE, red_if_strong).view(PIXELS)[..., 2].astype(int)
    rows, columns = np.nonzero(blue[:, PIXELS // 2 :] > blue[0, 0] + 5)
    radius = np.hypot(rows - PIXELS / 2, columns).max()
    assert len(rows) == pytest.approx(np.pi * radius**2 / 2, rel=0.08)
    assert 0.4 * PIXELS < radius < 0.5 * PIXELS


@pytest.mark.filterwarnings("error")
@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.tuples(*[st.integers(1, 7)] * 3),
    st.sampled_from([0, 1e-310, 1e-60, 1, 1e200]),
    st.sampled_from([0, 1, 30]),
    st.sampled_from([0, 0.3, 0.95, 1]),
)
def test_any_field_can_be_drawn(shape, scale, contrast, outside):
    values, chance = np.random.default_rng(0).random((2, *shape))
    field = np.where(chance < outside, np.nan, scale * values**contrast)
    scene = Scene(field, SIZE, red_if_strong)
    assert scene.view(40).shape == (40, 40, 3)
    assert 0 < scene.faintest <= max(scale, 1e-100)
