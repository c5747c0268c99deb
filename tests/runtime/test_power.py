import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from petscnet.runtime.jit import Line, lane_kernel
from petscnet.runtime.lanes import WIDTH, load, store
from petscnet.runtime.power import exp2, log2


@lane_kernel
def raise_to(s: Line, exponent: float, out: Line) -> None:
    for i in range(0, s.size, WIDTH):
        store(out, i, exp2(exponent * log2(load(s, i))))


def power(values, exponent):
    s = np.tile(np.array(values, float), WIDTH)
    out = np.empty_like(s)
    raise_to(s, float(exponent), out)
    return s, out


@given(st.lists(st.floats(-100, 100), min_size=1, max_size=9), st.floats(-2, 2))
def test_the_error_is_that_of_rounding_the_logarithm(decades, exponent):
    s, found = power(10.0 ** np.array(decades), exponent)
    allowed = 2 * np.finfo(float).eps * (2 + np.abs(exponent * np.log2(s)))
    assert np.all(np.abs(found / s**exponent - 1) < allowed)


@pytest.mark.parametrize(
    ("base", "exponent", "expected"),
    [(1, 3.3, 1), (7, 0, 1), (16, -1.25, 1 / 32), (1e-300, 5, 0), (1e100, 5, np.inf)],
)
def test_exact_values_underflow_and_overflow(base, exponent, expected):
    assert np.all(power([base], exponent)[1] == expected)
