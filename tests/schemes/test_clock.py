"""A state is the equation's at the time that it names, or the run says that it is not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import petscnet
from petscnet.analysis.preview import read_coarse
from petscnet.schemes.clock import Clock, Motion
from tests.support import final_state, relative

CREEPING = {"preset": "fast", "N": 96, "D": 0.04, "noise": 0.05, "noise_length": 0.05, "t_end": 25}
NOISY = CREEPING | {"noise": 0.1, "noise_length": 0.1}
OTHERS = {
    "another seed": CREEPING | {"D": 0.035, "seed": 1, "t_end": 40},
    "a disc": NOISY | {"domain": "0.49-hypot(x-0.5,y-0.5)", "inlet": "0.5,0.06", "seed": 3},
    "vector": NOISY | {"model": "vector", "N": 64, "D": 0.03},
    "scalar": NOISY | {"model": "scalar", "N": 80, "D": 0.07},
    "3D": NOISY
    | {"dim": 3, "N": 24, "D": 0.08, "noise_length": 0.15, "t_end": 20}
    | {"source": "exp(-100*((x-0.2)^2+(y-0.25)^2+(z-0.3)^2))"},
}


@pytest.mark.slow
def test_creeping_veins_are_where_they_belong_at_a_late_time(tmp_path, capsys):
    summary = petscnet.simulate(**CREEPING, output=tmp_path, quiet=True)
    true, *_ = final_state(**CREEPING, tolerance=1e-4)
    state = petscnet.load(tmp_path)
    assert relative([state.C11, state.C12, state.C22], true) < 0.015
    assert summary["steps"] < 800
    assert abs(summary["clock_lag"]) < 0.05 * 25
    assert (summary["clock_off_since"], capsys.readouterr().err) == (None, "")
    assert not state.clock_is_off


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_the_late_error_falls_with_the_tolerance(name):
    loose, usual, true = (final_state(**OTHERS[name], tolerance=t)[0] for t in (3e-3, 3e-4, 3e-6))
    print(name, relative(loose, true), relative(usual, true))
    assert relative(loose, true) < 0.06
    assert relative(usual, true) < min(0.006, relative(loose, true) / 3)


def test_a_steady_run_says_from_when_its_clock_is_off(tmp_path, capsys):
    until = {"N": 48, "D": 0.06, "t_end": 1e4, "steady_tolerance": 1e-4, "snapshot_interval": 2}
    petscnet.simulate(**CREEPING | until, output=tmp_path, max_steps=150, quiet=True)
    summary = petscnet.simulate(output=tmp_path, resume=True, quiet=True)
    assert summary["status"] == "steady"
    assert f"from t = {summary['clock_off_since']:.3g} on" in capsys.readouterr().err
    series = petscnet.load(tmp_path, time="all")
    assert np.array_equal(series.clock_is_off, series.time >= summary["clock_off_since"])
    assert 2 < series.clock_is_off.sum() < series.time.size
    assert "clock is off" in read_coarse(tmp_path / "final.h5").note


def test_the_lag_of_fixed_steps_is_that_of_eulers_method():
    """Without a source the decay is linear, and the implicit step loses half of Δt·R in log u."""
    decay = {"N": 8, "source": 0, "gamma": 2, "alpha": 1, "boundary": "neumann", "quiet": True}
    lag = petscnet.simulate(**decay, dt=0.01, t_end=3.21, preset="geometric")["clock_lag"]
    assert lag == pytest.approx(0.01 * 3.2, rel=0.15)


@given(st.floats(-1e3, 1e3), st.floats(-1e3, 1e3), st.floats(1e-3, 1e3))
def test_a_delay_has_the_sign_of_the_shortfall_and_is_bounded(flow, own, time):
    delay = Motion(flow, own).delay(time)
    assert delay * (flow - own) >= 0
    assert abs(delay) <= 2
    assert Motion(flow, flow).delay(time) == 0


def test_a_clock_stays_off_once_it_has_been():
    clock = Clock().delayed(0.4, 10, 20)
    assert clock.off_since is None
    assert clock.delayed(0.4, 11, 20).delayed(-0.8, 12, 20) == Clock(0, 11)


@pytest.mark.parametrize("scheme", ["adi", "adaptive"])
def test_steady_is_as_calm_as_was_asked(scheme):
    options = {"N": 16, "gamma": 1.5, "t_end": 500, "scheme": scheme, "preset": "geometric"}
    u, _, energies = final_state(**options, steady_tolerance=1e-8)
    assert len(energies) < 500 * 16
    after, *_ = final_state(**options, initial=tuple(u), max_steps=1, ksp_rtol=1e-12)
    assert 16 * relative(after, u) < 1e-7


@pytest.mark.parametrize("scheme", ["adi", "adaptive"])
@pytest.mark.parametrize("dt", [1e-20, 1e7])
def test_no_first_step_makes_a_start_look_steady(scheme, dt):
    options = {"N": 12, "gamma": 1.5, "t_end": 1e9, "preset": "geometric", "quiet": True}
    summary = petscnet.simulate(**options, scheme=scheme, dt=dt, steady_tolerance=1e-4, max_steps=1)
    assert summary["status"] == "max_steps"


def test_a_tiny_first_step_does_not_slow_a_source_in_time():
    fading_in = {"source": "(1-exp(-t))*exp(-100*((x-0.2)^2+(y-0.2)^2))", "t_end": 1, "gamma": 1.5}
    assert len(final_state(preset="fast", N=8, dt=1e-9, **fading_in)[2]) < 150
