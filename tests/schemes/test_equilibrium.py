import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from petscnet.schemes.equilibrium import largest_root
from tests.oracle import Oracle
from tests.support import final_state, relative, slow


@pytest.mark.parametrize("scheme", ["adi", slow("adaptive")])
@pytest.mark.parametrize("model", ["tensor", "vector"])
def test_the_steady_wall_obeys_the_papers_formula(model, scheme):
    """C = (c²/α)^(1/(γ−1)) |∇p|^(2/(γ−1)) e⊗e, and m⊗m likewise."""
    options = {"model": model, "gamma": 1.75, "D": 0.05, "r": 0.1, "source": "4*cos(pi*x)*cos(y)"}
    options |= {"dt": 0.04, "tolerance": 1e-6}
    u, p, _ = final_state(
        N=12, boundary="equilibrium", scheme=scheme, c=1, t_end=60, ksp_rtol=1e-9, **options
    )
    oracle = Oracle(N=(12, 12), model=model, initial=tuple(u))
    px, py = ((G @ p.ravel()).reshape(12, 12) for G in oracle.central)
    slope = px**2 + py**2
    expected = (slope / 0.75) ** (1 / 0.75) / slope * np.array([px * px, px * py, py * py])
    wall = np.pad(np.zeros((10, 10), bool), 1, constant_values=True)
    assert relative(oracle.conductivity()[:, wall], expected[:, wall]) < 1e-4


@given(st.floats(0.1, 3), st.floats(-8, 3), st.floats(-3, 0))
def test_the_root_is_the_largest(gamma, log_demand, log_r):
    demand, r = 10.0**log_demand, 10.0**log_r
    (s,) = largest_root(np.array([demand]), np.array([r]), gamma)
    beyond = max(s, 1e-100) * np.geomspace(1.01, 1e110, 2000)
    with np.errstate(over="ignore"):
        assert np.all(beyond ** (gamma - 1) * (r + beyond) ** 2 > demand)
    if s > 1e-100:
        assert s ** (gamma - 1) * (r + s) ** 2 == pytest.approx(demand, rel=1e-8)
