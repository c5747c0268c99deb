import functools

import h5py
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import petscnet
from petscnet.models.tensor import Tensor
from tests.oracle import Oracle
from tests.ranks import on_ranks
from tests.support import final_state, read_fields, read_history, relative

SMOOTH = {"N": (10, 9), "D": 0.2, "r": 0.05, "epsilon": 0.1, "c": 2.0}
T_END = 1.0


def bump(x, y):
    return 4 * np.exp(-20 * ((x - 0.3) ** 2 + (y - 0.6) ** 2))


@functools.cache
def converged(model, stencil):
    """The oracle's semi-discrete system, integrated by SciPy."""
    oracle = Oracle(model=model, stencil=stencil, source=(bump,), **SMOOTH)

    def derivative(t, u):
        oracle.u = u.reshape(oracle.u.shape)
        return oracle.time_derivative().ravel()

    solution = solve_ivp(derivative, (0, T_END), oracle.u.ravel(), "DOP853", rtol=1e-9, atol=1e-11)
    return solution.y[:, -1].reshape(oracle.u.shape)


def smooth_run(model, stencil, tolerance):
    options = {"model": model, "stencil": stencil, "tolerance": tolerance, "source": bump}
    return final_state(scheme="adaptive", preset="geometric", t_end=T_END, **options, **SMOOTH)


@pytest.mark.parametrize("stencil", ["paper", "symmetric"])
@pytest.mark.parametrize("model", ["tensor", "vector"])
def test_second_order_with_an_error_that_follows_the_tolerance(model, stencil):
    runs = [smooth_run(model, stencil, tolerance) for tolerance in (3e-5, 3e-6)]
    loose, tight = (relative(u, converged(model, stencil)) for u, *_ in runs)
    order = np.log(loose / tight) / np.log(len(runs[1][2]) / len(runs[0][2]))
    assert order == pytest.approx(2, abs=0.25)
    assert 7 < loose / tight < 14
    assert tight < 1e-5


@pytest.mark.parametrize(("ranks", "model"), [(2, "vector"), (3, "tensor"), (4, "tensor")])
def test_in_parallel(ranks, model):
    u, *_ = on_ranks(ranks, smooth_run, model, "symmetric", 1e-5)
    assert relative(u, converged(model, "symmetric")) < 1e-4


@pytest.mark.parametrize(("model", "weights"), [("tensor", (1, 2, 1)), ("vector", (2, 2))])
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])
def test_the_symmetric_stencil_is_the_gradient_flow_of_the_energy(model, weights, boundary):
    random = np.random.default_rng(0)
    u = random.uniform(0.5, 1, (len(weights), 9, 10)) * np.reshape(
        (1, 0.4, 1)[: len(weights)], (-1, 1, 1)
    )
    direction = random.normal(size=u.shape)
    common = {"model": model, "boundary": boundary, "stencil": "symmetric", "source": bump}
    common |= SMOOTH | {"ksp_rtol": 1e-13}
    lower, upper = (
        final_state(initial=u + s * direction, t_end=0, **common)[2][0] for s in (-1e-6, 1e-6)
    )
    u_t = (final_state(initial=u, dt=1e-8, max_steps=1, **common)[0] - u) / 1e-8
    force = np.einsum("k,kji,kji", weights, u_t, direction) / 90
    assert (upper - lower) / 2e-6 == pytest.approx(-force, rel=1e-5)


@pytest.mark.parametrize(
    ("test", "model"),
    [*((f"test_{x}", "tensor") for x in "defln"), ("test_d", "vector"), ("test_f", "vector")],
)
def test_the_energy_never_rises_and_c_stays_semidefinite(test, model):
    energies, eigenvalues = [], [0.0]

    def watch(run):
        energies.append(run.energy)
        if model == "tensor":
            a, b, d, _ = run.fields.values()
            eigenvalues.append(np.min((a + d) / 2 - np.hypot((a - d) / 2, b)))

    with petscnet.Simulation(preset=f"{test},fast", model=model, N=40, tolerance=3e-3) as run:
        assert run.run(watch)["time"] == 15
    assert np.max(np.diff(energies) / energies[:-1]) <= 1e-9
    assert min(eigenvalues) > -1e-14


def test_the_order_holds_where_the_stabiliser_acts(monkeypatch):
    """With so small an r, the pressure's feedback is stiff at these steps."""
    stiff = SMOOTH | {
        "r": 1e-3,
        "c": 6.0,
        "D": 0.1,
        "stencil": "symmetric",
        "initial": (0.02, 0, 0.02),
    }
    oracle, restrain, shares = Oracle(source=(bump,), **stiff), Tensor.restrain, []

    def derivative(t, u):
        oracle.u = u.reshape(oracle.u.shape)
        return oracle.time_derivative().ravel()

    def watched(model, *arguments):
        before = arguments[-1].copy()
        restrain(model, *arguments)
        shares.append(relative(arguments[-1], before))

    true = solve_ivp(derivative, (0, 0.3), oracle.u.ravel(), "RK45", rtol=1e-6, atol=1e-8).y[:, -1]
    monkeypatch.setattr(Tensor, "restrain", watched)
    options = stiff | {"preset": "fast", "source": bump, "t_end": 0.3, "ksp_rtol": 1e-9}
    runs = [final_state(**options, tolerance=tolerance) for tolerance in (1e-3, 1e-4)]
    loose, tight = (relative(u.ravel(), true) for u, *_ in runs)
    assert np.sum(np.greater(shares, 0.01)) > 20
    assert np.log(loose / tight) / np.log(len(runs[1][2]) / len(runs[0][2])) > 1.75


def test_steps_grow_far_beyond_the_explicit_limit_as_the_run_settles():
    summary = petscnet.simulate(preset="fast", N=32, gamma=1.5, t_end=2000)
    assert summary["status"] == "finished"
    assert summary["steps"] < 2000


@pytest.mark.slow
def test_a_conductivity_that_lies_askew_to_the_flow_does_not_rock():
    """With too weak a bound on its feedback it did so behind this source, for 640 steps."""
    random = np.random.default_rng(1)
    waves, phases = random.normal(size=(128, 2)) / 0.03, random.uniform(0, 2 * np.pi, 128)
    x, y = np.meshgrid(*[(np.arange(700) + 0.5) / 700 - 0.5] * 2)
    g = sum(np.cos(a * x + b * y + p) for (a, b), p in zip(waves, phases, strict=True)) / 8
    leaf = {"N": 700, "c": 20, "r": 0.002, "gamma": 0.7, "tolerance": 3e-3, "t_end": 6}
    leaf["domain"] = "1-((x-0.5)/0.49)^2-((y-0.5)/0.3)^2"
    leaf["source"] = "exp(-1000*((x-0.07)^2+(y-0.5)^2))"
    start = np.exp(0.05 * g)
    assert petscnet.simulate(preset="fast", initial=(start, 0, start), **leaf)["steps"] < 300


def test_snapshots_come_at_their_times_and_change_nothing(tmp_path):
    common = {"preset": "fast", "N": 20, "t_end": 1.5, "tolerance": 1e-4}
    petscnet.simulate(**common, snapshot_interval=0, output=tmp_path / "none")
    petscnet.simulate(**common, snapshot_interval=0.1, output=tmp_path / "many")
    finals = [read_fields(tmp_path / name / "final.h5")[0] for name in ("none", "many")]
    assert np.array_equal(*finals)
    snapshots = sorted((tmp_path / "many" / "snapshots").iterdir())
    assert [read_fields(each)[1]["time"] for each in snapshots] == pytest.approx(
        np.arange(16) / 10, abs=1e-14
    )

    u, _ = read_fields(snapshots[7])
    assert relative(u, final_state(**common | {"t_end": 0.7})[0]) < 1e-4
    with h5py.File(snapshots[7]) as file:
        own_pressure = Oracle(N=(20, 20), stencil="symmetric", initial=tuple(u)).pressures()[0]
        assert relative(file["pressure"][...], own_pressure) < 1e-4


def test_a_resume_restores_the_step_and_the_controller(tmp_path):
    common = {"preset": "fast", "N": 20, "t_end": 1.5, "ksp_rtol": 1e-12}
    petscnet.simulate(**common, output=tmp_path / "whole")
    petscnet.simulate(**common, output=tmp_path / "split", max_steps=30)
    petscnet.simulate(output=tmp_path / "split", resume=True)
    whole, split = (read_history(tmp_path / name) for name in ("whole", "split"))
    assert split["dt"] == pytest.approx(whole["dt"], rel=1e-6)


def test_a_first_step_that_is_far_too_long_is_retried():
    summary = petscnet.simulate(scheme="adaptive", model="vector", N=24, dt=1, t_end=1)
    assert summary["status"] == "finished"
    assert summary["rejected_steps"] > 0


def test_a_failure_that_no_step_escapes_ends_at_the_floor():
    def cost(s):
        return np.where(s > 1.3, s, np.nan)

    options = {"scheme": "adaptive", "N": 8, "boundary": "neumann", "cost": cost}
    with pytest.raises(petscnet.NumericalError, match=r"step \d+, from t = .* floor"):
        petscnet.simulate(**options)


@pytest.mark.parametrize("scheme", ["adi", "adaptive"])
def test_steady_tolerance(scheme, tmp_path):
    options = {"preset": "test_b", "N": 16, "t_end": 1e3, "steady_tolerance": 1e-4}
    assert petscnet.simulate(scheme=scheme, output=tmp_path, **options)["status"] == "steady"
    change = read_history(tmp_path)["change"]
    assert change[-1] < 1e-4 <= change[1:-1].min()
