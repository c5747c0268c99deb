import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from petscnet.settings.expressions import evaluate, parse_expression

X, Y = 0.3, 1.7


def value(text):
    return evaluate(parse_expression(text), np.float64(X), np.float64(Y))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*exp(-10*abs(x-y))", 2 * math.exp(-14)),
        ("-x^2", -0.09),
        ("2^3**2", 512),
        ("1+2*y^2", 1 + 2 * Y * Y),
        ("1.5D1*SIN(PI/2)", 15),
        ("(x<y)-(x>=y)", 1),
        ("where(x>1, 2, max(x, y))", Y),
        ("atan2(y, x)", math.atan2(Y, X)),
        ("+".join(["x"] * 150), 45),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "no meaning"),
        ("x.real", "may use only"),
        ("open(x)", "'open' cannot stand there"),
        ("w", "'w' cannot stand there"),
        ("sin(x, y)", "takes 1"),
        ("2x", "no number"),
        ("1j", "may use only"),
        ("9**9**9", "not a finite number"),
        ("1/0", "not a finite number"),
        ("1" * 400, "not a finite number"),
        ("(" * 300 + "x" + ")" * 300, "at most 200"),
        ("-" * 5000 + "x", "at most 200"),
        ("x+" * 9000 + "x", "at most 200"),
        ("x" * 30_000, "at most 20000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_expression(text)


def combine(parts):
    two = st.tuples(parts, parts)
    return st.one_of(
        two.map(lambda p: (f"({p[0][0]}-{p[1][0]})", p[0][1] - p[1][1])),
        two.map(lambda p: (f"({p[0][0]} * {p[1][0]})", p[0][1] * p[1][1])),
        two.map(lambda p: (f"min({p[0][0]},{p[1][0]})", min(p[0][1], p[1][1]))),
        parts.map(lambda p: (f"tanh({p[0]})^2", math.tanh(p[1]) ** 2)),
    )


@given(
    st.recursive(st.sampled_from([("x", X), ("Y", Y), ("2.5d-1", 0.25)]), combine, max_leaves=12)
)
def test_random_expressions_have_the_value_they_were_built_with(built):
    assert value(built[0]) == pytest.approx(built[1], abs=1e-9)


@given(st.lists(st.sampled_from([*"xy19.,()+-*/^<=e _", "exp", "min", "if", "not", "True", "0x"])))
def test_any_text_is_a_number_or_is_refused(pieces):
    try:
        result = value("".join(pieces))
    except ValueError as error:
        assert str(error)
    else:
        assert np.asarray(result).dtype == float
