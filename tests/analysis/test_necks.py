import numpy as np
import pytest

from petscnet.analysis.necks import narrowest_width

Y, X = np.mgrid[-100:100, -100:100] + 0.5


@pytest.mark.parametrize("width", [3, 8, 21])
@pytest.mark.parametrize("angle", [0, 0.5])
def test_a_neck_and_a_stalk_have_their_width(width, angle):
    x, y = X * np.cos(angle) + Y * np.sin(angle), Y * np.cos(angle) - X * np.sin(angle)
    bar = (abs(y - 0.1) < width / 2) & (abs(x) < 50)
    for shape in (bar | (np.hypot(abs(x) - 50, y) < 40), bar | (np.hypot(x - 40, y) < 50)):
        assert narrowest_width(shape, (2, 2)) == pytest.approx(2 * width, abs=2.1)


def test_corners_and_teeth_are_no_parts():
    assert narrowest_width(np.ones((30, 50), bool), (1, 1)) == pytest.approx(30, abs=1)
    toothed = np.hypot(X, Y) < 80 + 5 * (np.arctan2(Y, X) * 8 % 1)
    assert narrowest_width(toothed, (1, 1)) == pytest.approx(160, abs=3)


def test_the_wall_of_a_hollow_ball():
    radius = np.linalg.norm(np.mgrid[-20:20, -20:20, -20:20] + 0.5, axis=0)
    assert narrowest_width(abs(radius - 15) < 4, (1, 1, 1)) == pytest.approx(8, abs=1)
