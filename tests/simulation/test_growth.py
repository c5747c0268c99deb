"""-growth against SciPy's integration of the oracle, with the coefficients changed by hand."""

import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import petscnet
from tests.oracle import Oracle
from tests.support import final_state, relative

SMOOTH = {"D": 0.2, "r": 0.05, "epsilon": 0.1, "c": 2.0, "stencil": "symmetric"}
CASES = {
    "tensor": {"N": (8, 7), "leak": 0.5},
    "vector": {"N": (8, 7), "model": "vector"},
    "scalar, in 3D": {"N": (5, 4, 4), "model": "scalar"},
}


def bump(x, y, *z):
    return 4 * np.exp(-20 * ((x - 0.3) ** 2 + (y - 0.6) ** 2) - sum(z))


@functools.cache
def converged(name):
    oracle = Oracle(**CASES[name], **SMOOTH, source=(bump,))

    def derivative(t, u):
        L, oracle.u = 0.5 + t * t, u.reshape(oracle.u.shape)
        oracle.D, oracle.c, oracle.leak = 0.2 / L, 2 * L, oracle.leak and 0.5 * L**2
        return oracle.time_derivative().ravel()

    solution = solve_ivp(derivative, (0, 1), oracle.u.ravel(), "DOP853", rtol=1e-8, atol=1e-10)
    return solution.y[:, -1].reshape(oracle.u.shape)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    ("scheme", "option", "values", "order"),
    [("adi", "dt", (0.01, 0.005), 1), ("adaptive", "tolerance", (1e-4, 1e-5), 2)],
)
def test_the_schemes_keep_their_order(name, scheme, option, values, order):
    options = CASES[name] | SMOOTH | {"source": bump, "growth": "0.5+t^2", "t_end": 1}
    options |= {"preset": "geometric", "scheme": scheme, "ksp_rtol": 1e-9}
    runs = [final_state(**options, **{option: value}) for value in values]
    loose, tight = (relative(u, converged(name)) for u, *_ in runs)
    steps = len(runs[1][2]) / len(runs[0][2])
    assert np.log(loose / tight) / np.log(steps) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("model", ["lognormal", "gaussian"])
def test_the_sinks_follow_the_size(model):
    """The state at a time has the energy of a run whose coefficients were scaled by hand."""
    common = {"N": 12, "preset": "fast", "loads": 3, "fluctuation_model": model, "ksp_rtol": 1e-10}
    u, _, energies = final_state(**common, growth="1+4*t", t_end=0.25, fluctuation=3, D=0.1, c=2)
    scaled = final_state(**common, initial=tuple(u), t_end=0, fluctuation=1.5, D=0.05, c=4)
    assert energies[-1] == pytest.approx(scaled[2][0], rel=1e-9)


@pytest.mark.parametrize(
    ("growth", "words"),
    [
        ("0", "is 0 at t = 0"),
        ("1-t/10", "at t = 10"),
        ("1/t", "not finite at t = 0"),
        ("sqrt(5-t)", "at t = 5"),
        ("1+x", "t alone"),
        (np.exp, "no function"),
    ],
)
def test_a_growth_that_is_no_size_is_refused_before_the_run(growth, words, tmp_path):
    with pytest.raises(petscnet.InputError, match=words):
        petscnet.simulate(N=8, growth=growth, output=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_growth_that_fails_between_the_looks_ends_the_run():
    with pytest.raises(petscnet.NumericalError, match=r"-growth .* is -1 at t = 0\.3"):
        petscnet.simulate(N=8, dt=0.1, t_end=1, growth="1-2*(abs(t-0.3)<1e-9)", quiet=True)
