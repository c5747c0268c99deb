import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from petscnet.analysis import vessels
from tests.analysis.network.drawing import Tube, draw_in_space

CELLS = 40


def tube(start, end, radius):
    return draw_in_space([Tube(start, end, radius)], CELLS).modulus


def shown(field):
    return vessels.height(field / vessels.faintest_shown(field)) > 0


def pieces(is_vessel):
    return ndimage.label(is_vessel, np.ones((3, 3, 3)))[1]


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(0, 2 * np.pi), st.floats(0.4, 0.9), st.floats(0.03, 0.3))
def test_a_faint_twig_stays_on_its_bough_and_nothing_else_is_drawn(turn, top, strength):
    tip = np.array([0.5 + 0.4 * np.cos(turn), 0.5 + 0.4 * np.sin(turn), top])
    bough, twig = tube((0.5, 0.5, 0.1), (0.5, 0.5, 0.9), 0.06), tube((0.5, 0.5, 0.4), tip, 0.03)
    is_vessel = shown(np.maximum(bough, strength * twig))
    assert pieces(is_vessel) == 1
    assert is_vessel[*(CELLS * tip[::-1]).astype(int)]
    assert np.maximum(bough, twig)[is_vessel].min() > 1 / 2**6  # within 2.5 radii


def test_no_stem_joins_two_trees():
    left, right = (tube((x, 0.5, 0.1), (x, 0.5, 0.9), 0.04) for x in (0.2, 0.8))
    is_vessel = shown(left + 0.1 * right + 1e-3)
    assert is_vessel[np.maximum(left, right) > 0.6].all()
    assert pieces(is_vessel) == 2


@pytest.mark.parametrize("radius", [0.03, 0.08, 0.16])
def test_a_wall_has_the_value_on_the_axis_however_thick_the_vessel(radius):
    field = 7 * tube((0.5, 0.5, -1), (0.5, 0.5, 2), radius)
    is_vessel = shown(field)
    wall = np.array(np.nonzero(is_vessel & ~ndimage.binary_erosion(is_vessel)))
    wall = wall[:, abs(wall[0] - CELLS / 2) < 5]
    assert vessels.core_values(field, is_vessel, wall) == pytest.approx(field.max(), rel=0.05)
