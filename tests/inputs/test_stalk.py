import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from petscnet.inputs.stalk import find_stalk

# Each blade has its base at the origin, and its tip at y = 1.


def ovate(x, y):
    return abs(x) < 0.5 * np.sin(np.pi * y.clip(0, 1) ** 0.7) * (1 - 0.55 * y) - 1e-9


def willow(x, y):
    return abs(x - 0.2 * y**2) < 0.08 * np.sin(np.pi * y.clip(0, 1)) - 1e-9


def dripping(x, y):
    return ovate(x, y / 0.8) | ((y > 0.5) & (abs(x) < 0.08 * (1 - y)))


def palmate(x, y):
    angle = np.arctan2(x, y - 0.15)
    lobes = 1 - 0.5 * abs(np.sin(3 * angle))
    return np.hypot(x, y - 0.15) < (0.57 + 0.28 * np.cos(angle)) * lobes * np.minimum(
        1, 3.6 - abs(angle)
    )


def heart(x, y):
    return ovate(x / 1.3, y) | (np.hypot(abs(x) - 0.17, y - 0.12) < 0.2)


def serrate(x, y):
    return abs(x) < (0.25 + 0.03 * (18 * y % 1)) * np.sin(np.pi * y.clip(0, 1)) - 1e-9


def found(blade, angle, length=0.0, width=0.025, bend=0.0, cells=(400, 400)):
    """The inlet in the blade's own coordinates, and the doubt."""
    spacing, turn = np.divide(1.7, cells), np.exp(1j * angle)
    x, y = np.meshgrid(*((np.arange(n) + 0.5) * h for n, h in zip(cells, spacing, strict=True)))
    own = (x + 1j * y - 0.85 - 0.85j) / turn + 0.35j
    u, v = own.real, own.imag
    stalk = (v > -length) & (v < 0.2) & (abs(u - bend * v.clip(None, 0) ** 2) < width / 2)
    labels, _ = ndimage.label(blade(u, v) | (stalk & (length > 0)))
    inside = labels == np.bincount(labels[labels > 0]).argmax()
    (x, y), doubt, _ = find_stalk(inside, tuple(spacing))
    assert inside[int(y / spacing[1]), int(x / spacing[0])]
    return (x + 1j * y - 0.85 - 0.85j) / turn + 0.35j, doubt


angles = st.floats(0, 2 * np.pi)


@pytest.mark.parametrize("blade", [ovate, willow, dripping, palmate, heart, serrate])
@settings(max_examples=4, derandomize=True, deadline=None)
@given(angles, st.floats(0.2, 0.4), st.floats(0.025, 0.045), st.floats(-1, 1))
def test_a_stalk_is_found_at_any_angle(blade, angle, length, width, bend):
    point, doubt = found(blade, angle, length, width, bend)
    assert point.imag < -length + 0.06 and not doubt


@pytest.mark.parametrize("angle", [0.3, 2, 4.4])
def test_a_stub_is_told_from_a_longer_drip_tip(angle):
    assert abs(found(dripping, angle, length=0.05, cells=(512, 400))[0]) < 0.06


@pytest.mark.parametrize("angle", [0.3, 2, 4.4])
@pytest.mark.parametrize(
    ("blade", "cue"),
    [(heart, ""), (ovate, "broader end"), (dripping, "broader"), (serrate, "teeth")],
)
def test_a_leaf_without_a_stalk_is_fed_at_its_base(blade, cue, angle):
    point, doubt = found(blade, angle)
    assert abs(point) < 0.08
    assert cue in doubt and bool(doubt) == bool(cue)


def test_the_hollow_beside_a_stub_is_no_notch():
    def broad(x, y):
        return ovate(x / 1.2, y) | (abs(x / 0.38) ** 3 + abs(y / 0.25 - 1) ** 3 < 1)

    def with_stub(x, y):
        return broad(x, y) | (abs(x + 0.08) < 0.016) & (abs(y) < 0.06)

    assert abs(found(with_stub, 2, cells=(512, 512))[0] + 0.08 + 0.05j) < 0.02


def test_a_stalk_too_thin_for_the_grid_is_passed_up_to_the_blade():
    point, doubt = found(ovate, 1, length=0.3, width=0.009, bend=1, cells=(512, 512))
    assert abs(point) < 0.04 and not doubt


def test_two_stalks_are_doubtful():
    assert (
        "more than one"
        in found(lambda x, y: ovate(x, y / 0.7) | (abs(x) < 0.015) & (abs(y - 0.7) < 0.3), 1, 0.3)[
            1
        ]
    )


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(2, 12))
def test_any_piece_gets_a_point_inside(seed, rows, columns):
    inside = np.random.default_rng(seed).random((rows, columns)) < 0.7
    inside[0, :2] = True
    inside = ndimage.label(inside)[0] == 1
    (x, y), *_ = find_stalk(inside, (1, 2))
    assert inside[int(y / 2), int(x)]
