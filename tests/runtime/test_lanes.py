import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from petscnet.runtime import lanes as L
from petscnet.runtime.jit import Line, Plane, lane_kernel
from petscnet.runtime.packs import packs_over, run_backward, run_forward


@lane_kernel
def exercise(values: Line, out: Plane) -> float:
    a, b, kept = L.load(values, 0), L.load(values, 4), L.registers(3)
    kept[1] += 2 * a - b / 3.0
    L.store(out[0], 0, kept[1] + kept[2])
    L.store(out[1], 0, L.where((a < b) & ~(a > 0.5), L.sqrt(abs(-a)), 7.0))
    L.store(out[2], 0, max(a, b) - min(0.0, b))
    L.store(out[3], 0, L.load_every_other(values, 0))
    L.store(out[4], 0, L.interleave(a, b, 1))
    L.store(out[5], 0, L.slide(a, 1, b) + L.slide(a, -2, b) * L.lane_numbers())
    L.store(out[6], 0, run_forward(a, b, 3.0))
    L.store(out[7], 0, run_backward(a, b, 3.0))
    return L.lane_sum(a) + L.lane(b, 2) + L.in_all_lanes(a > -1)


@given(st.integers(0, 999))
def test_lanes_compute_what_numpy_does(seed):
    values, found = np.random.default_rng(seed).normal(size=8), np.zeros((8, 4))
    a, b, start = values[:4], values[4:], np.eye(4) * 3
    assert exercise(values, found) == pytest.approx(a.sum() + b[2] + (a > -1).all())
    expected = [
        2 * a - b / 3,
        np.where((a < b) & (a <= 0.5), np.sqrt(abs(a)), 7),
        np.maximum(a, b) - np.minimum(0, b),
        values[::2],
        values[[2, 6, 3, 7]],
        values[[7, 0, 1, 2]] + values[2:6] * np.arange(4),
        np.linalg.solve(np.eye(4) - np.diag(b[1:], -1), a + start[0] * b),
        np.linalg.solve(np.eye(4) - np.diag(b[:-1], 1), a + start[3] * b),
    ]
    assert found == pytest.approx(np.array(expected))


@given(st.lists(st.booleans(), min_size=8, max_size=40), st.integers(0, 3))
def test_packs_cover_every_flag_and_none_is_idle(flags, first):
    flags, covered = np.array(flags, np.uint8), np.zeros(len(flags), bool)
    for start in packs_over(flags, first):
        assert flags[start : start + 4].any()
        covered[start : start + 4] = True
    assert covered[first:][flags[first:] > 0].all()
