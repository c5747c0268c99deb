import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import petscnet
from tests.oracle import Oracle
from tests.ranks import on_ranks
from tests.support import final_state, read_fields, relative

MOVING = "exp(-30*((x-0.5-0.3*sin(6*t))^2+(y-0.3)^2))"
SMOOTH = {"N": (10, 8), "r": 0.1, "c": 10.0, "D": 0.05, "stencil": "symmetric"}
TIGHT = {"ksp_rtol": 1e-11}


def moving(x, y, t):
    return np.exp(-30 * ((x - 0.5 - 0.3 * np.sin(6 * t)) ** 2 + (y - 0.3) ** 2))


def set_time(oracle, t):
    oracle.set_sources([lambda x, y: moving(x, y, t)])


def six_steps(options):
    return [
        final_state(**SMOOTH, **TIGHT, **options, source=source, dt=0.05, max_steps=6)[:2]
        for source in (MOVING, moving)
    ]


@pytest.mark.parametrize(
    ("ranks", "options"), [(1, {}), (1, {"leak": 2}), (3, {"sink": np.arange(80.0).reshape(8, 10)})]
)
def test_each_pressure_has_the_source_of_its_time(ranks, options):
    oracle = Oracle(**SMOOTH, **options, dt=0.05)
    for step in range(6):
        set_time(oracle, 0.05 * step)
        oracle.step()
    set_time(oracle, 0.3)
    for u, p in six_steps(options) if ranks == 1 else on_ranks(ranks, six_steps, options):
        assert relative(u, oracle.u) < 1e-8
        assert relative(p, oracle.pressures()[0]) < 1e-8


@pytest.fixture(scope="module")
def converged():
    oracle = Oracle(**SMOOTH)

    def slope(t, u):
        set_time(oracle, t)
        oracle.u = u.reshape(oracle.u.shape)
        return oracle.time_derivative().ravel()

    end = solve_ivp(slope, (0, 0.5), oracle.u.ravel(), rtol=1e-9, atol=1e-10).y[:, -1]
    return end.reshape(oracle.u.shape)


@pytest.mark.parametrize(
    ("scheme", "knob", "values", "order"),
    [("adi", "dt", (0.01, 0.0025), 1), ("adaptive", "tolerance", (1e-4, 3e-6), 2)],
)
def test_both_schemes_keep_their_order(converged, scheme, knob, values, order):
    options = {**SMOOTH, **TIGHT, "source": MOVING, "scheme": scheme, "t_end": 0.5}
    runs = [final_state(**options, **{knob: each}) for each in values]
    coarse, fine = ((relative(u, converged), len(energies) - 1) for u, _, energies in runs)
    gain, effort = np.log(np.divide(fine, coarse))
    print(-gain / effort)
    assert -gain / effort == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(
    ("formula", "pulse"),
    [
        ("abs(t-7.3)<0.01", lambda t: abs(t - 7.3) < 0.01),
        ("exp(-((t-7.3)/0.005)^2)", lambda t: np.exp(-(((t - 7.3) / 0.005) ** 2))),
    ],
)
def test_a_short_pulse_after_a_long_calm_is_not_stepped_over(formula, pulse):
    """Nothing decays or diffuses, and r hides C, so C gains c²p_x² times ∫pulse²."""
    u, _, energies = final_state(
        **{"preset": "fast", "N": (16, 4), "alpha": 0, "D": 0, "r": 1e4, "c": 2e5, "t_end": 10},
        source=f"cos(pi*x)*({formula})",
    )
    oracle = Oracle(N=(16, 4), r=1e4, stencil="symmetric", source=(lambda x, y: np.cos(np.pi * x),))
    weight, _ = quad(lambda t: pulse(t) ** 2, 7.2, 7.4, points=[7.29, 7.31])
    assert relative(u[0] - 1, 4e10 * weight * oracle.gradient_products()[0]) < 0.02
    assert len(energies) < 400


def test_the_energy_may_rise_without_a_rejection():
    energies = []
    with petscnet.Simulation(preset="fast", **SMOOTH, source="5*t*cos(pi*x)", t_end=1) as run:
        summary = run.run(lambda run: energies.append(run.energy))
    assert energies[-1] > 2 * energies[0]
    assert summary["rejected_steps"] < 5


@pytest.mark.parametrize("scheme", ["adi", "adaptive"])
@pytest.mark.parametrize("source", [MOVING, moving, f"x*y, {MOVING}"])
def test_a_resume_goes_on_from_the_sources_time(tmp_path, scheme, source):
    options = {**SMOOTH, **TIGHT, "scheme": scheme, "source": source, "snapshot_interval": 0.03}
    petscnet.simulate(**options, max_steps=7, output=tmp_path)
    again = {"source": source} if callable(source) else {}
    petscnet.simulate(resume=True, max_steps=14, output=tmp_path, **again)
    straight, *_ = final_state(**options, max_steps=14)
    assert relative(read_fields(tmp_path / "final.h5")[0], straight) < 1e-9


def test_a_function_of_time_is_asked_for_at_a_resume(tmp_path):
    petscnet.simulate(N=8, source=moving, max_steps=2, output=tmp_path)
    with pytest.raises(petscnet.InputError, match="source"):
        petscnet.simulate(resume=True, max_steps=4, output=tmp_path)


def test_a_snapshot_between_two_steps_has_the_source_of_its_own_time(tmp_path):
    options = {**SMOOTH, **TIGHT, "scheme": "adaptive", "snapshot_interval": 0.2, "t_end": 0.3}
    petscnet.simulate(**options, source=MOVING, output=tmp_path)
    oracle = Oracle(**SMOOTH)
    with petscnet.load(tmp_path, time=0.2) as state:
        oracle.u = np.array([state.C11, state.C12, state.C22])
        set_time(oracle, 0.2)
        assert relative(state.pressure.values, oracle.pressures()[0]) < 1e-5


def test_a_source_in_space_and_time():
    oracle = Oracle(N=(6, 5, 4), dt=0.1)
    for step in range(3):
        oracle.set_sources([lambda x, y, z, t=0.1 * step: np.cos(3 * z + 5 * t) * x])
        oracle.step()
    u, *_ = final_state(N=(6, 5, 4), dt=0.1, source="cos(3*z+5*t)*x", max_steps=3, **TIGHT)
    assert relative(u, oracle.u) < 1e-8


@pytest.mark.parametrize("scheme", ["adi", "adaptive"])
def test_a_source_that_ceases_to_exist_ends_the_run_with_its_time(scheme):
    with pytest.raises(petscnet.NumericalError, match=r"t = 0\.5.*-source is not finite"):
        petscnet.simulate(N=16, source="x*sqrt(0.5-t)", scheme=scheme, t_end=1)
