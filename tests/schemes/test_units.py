"""An exact change of units gives the same run, and a run that nothing drives comes to rest."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import petscnet
from tests.support import final_state, relative

CASES = {
    "adi": {},
    "adaptive": {"preset": "fast"},
    "vector": {"preset": "fast", "model": "vector"},
    "equilibrium wall": {"preset": "fast", "boundary": "equilibrium", "gamma": 1.25},
    "own cost": {"preset": "fast", "cost": True},
    "noise and loads": {"preset": "fast", "noise": 0.2, "loads": 2, "fluctuation": 1},
}


def in_units(L=1.0, K=1.0, T=1.0, Q=1.0, *, gamma=0.75, cost=False, model="tensor", **more):
    """Lengths times L, conductivities times K, times times T and the source times Q."""
    degree = 2 if model == "vector" else 1
    alpha = 0.75 * K ** (3 - degree - gamma) / T
    unit = K ** (1 / degree)
    u, *_ = final_state(
        **{"N": 12, "size": L, "t_end": 0.4 * T, "dt": T / 64, "ksp_rtol": 1e-11, "model": model},
        **{"alpha": alpha, "gamma": gamma, "epsilon": 1e-3 * K, "r": 0.005 * K},
        D=0.03 * L / T**0.5,
        c=5 * K ** (2 - degree / 2) / (L * Q * T**0.5),
        initial=(unit, unit) if model == "vector" else (K, 0, K),
        source=f"{Q}*exp(-50*((x/{L}-0.3)^2+(y/{L}-0.2)^2))",
        cost=(lambda s: alpha / gamma * s**gamma) if cost else None,
        **more,
    )
    return u / unit


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=4)
@given(st.lists(st.sampled_from([1e-9, 1e-3, 7.0, 1e6]), min_size=4, max_size=4))
def test_units_do_not_change_the_answer(case, units):
    assert relative(in_units(*units, **CASES[case]), in_units(**CASES[case])) < 1e-6


@pytest.mark.parametrize("source", ["0", "1e-9*x"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"gamma": 1},
        {"epsilon": 0},
        {"regularization": "smooth"},
        {"model": "vector"},
        {"cost": lambda s: 0.01 * np.log1p(s / 0.01) + s},
        {"scheme": "adi"},
    ],
)
def test_a_run_that_nothing_drives_dies_away(options, source, capsys):
    with petscnet.Simulation(preset="fast", N=20, source=source, t_end=30, **options) as run:
        summary = run.run()
        assert run.modulus.max() < 1e-6
    assert summary["status"] == "finished" and summary["steps"] < 1000
    assert "too thin" not in capsys.readouterr().err
