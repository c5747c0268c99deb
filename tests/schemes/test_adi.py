"""The whole solver against the serial SciPy oracle."""

import functools
import itertools

import numpy as np
import pytest

import petscnet
from tests.oracle import Oracle
from tests.support import final_state, on_ranks, read_history, relative

STEPS = 5


def off_diagonal(x, y):
    return 3 * np.exp(-40 * ((x - 0.7) ** 2 + (y - 0.2) ** 2))


def other_load(x, y):
    return np.sin(3 * x) * y


SHEARED = (lambda x, y: 1 + x, lambda x, y: 0.5 * np.sin(4 * x + y), lambda x, y: 1 + y * y)
SWIRLED = (lambda x, y: np.cos(3 * x + y), lambda x, y: 0.5 + x * y)
BASE = {"source": (off_diagonal,), "r": lambda x, y: 0.05 + 0.1 * x, "c": 3.0}
CASES = {
    "tensor": {"N": (17, 17), "source": Oracle.source, "r": 0.005, "c": 5.0},
    "vector": {"N": (13, 19), "model": "vector"},
    "rectangle": {"N": (23, 8), "size": (2.0, 0.5), "initial": SHEARED, "D": 0.1},
    "damped": {"N": (11, 13), "D": 0.7, "dt": 0.02, "initial": SHEARED},
    "damped vector": {"N": (9, 8), "D": 3.0, "model": "vector", "initial": SWIRLED, "c": 0.5},
    "no diffusion": {"N": (8, 9), "D": 0.0, "gamma": 1.0},
    "neumann": {"N": (11, 9), "D": 0.8, "boundary": "neumann", "initial": SHEARED},
    "entries": {"N": (8, 8), "regularization": "entries", "epsilon": 0.1},
    "smooth": {"N": (8, 11), "regularization": "smooth", "epsilon": 0.1, "gamma": 1.75},
    "symmetric": {"N": (13, 11), "stencil": "symmetric", "initial": SHEARED, "dt": 0.01},
    "symmetric vector": {"N": (9, 11), "stencil": "symmetric", "model": "vector"},
    "equilibrium": {"N": (9, 10), "boundary": "equilibrium", "gamma": 1.75, "D": 0.2},
    "equilibrium vector": {"N": (10, 9), "boundary": "equilibrium", "model": "vector"},
    "scalar": {"N": (12, 9), "model": "scalar", "initial": SHEARED[:1], "D": 0.1},
    "equilibrium scalar": {"N": (9, 8), "model": "scalar", "boundary": "equilibrium", "gamma": 1.5},
    "two loads": {"N": (10, 11), "source": (off_diagonal, other_load), "initial": SHEARED},
}
SPLITS = {1: [(1, 1)], 2: [(2, 1), (1, 2)], 3: [(3, 1), (1, 3)], 4: [(2, 2), (4, 1), (1, 4)]}


@functools.cache
def expected(name):
    oracle = Oracle(**BASE | CASES[name])
    for _ in range(STEPS):
        oracle.step()
    return oracle.u, np.mean(oracle.pressures(), axis=0), oracle.energy()


def run_cases(splits):
    solvers = itertools.cycle(["gamg", "geometric", "geometric"])
    results = []
    for (px, py), (name, case) in itertools.product(splits, CASES.items()):
        launch = {"da_processors_x": px, "da_processors_y": py, "preset": next(solvers)}
        results.append(
            (name, final_state(**BASE | case, **launch, max_steps=STEPS, ksp_rtol=1e-12))
        )
    return results


@pytest.mark.parametrize("ranks", SPLITS)
def test_agrees_with_the_oracle(ranks):
    results = on_ranks(ranks, run_cases, SPLITS[ranks])
    assert len(results) == len(CASES) * len(SPLITS[ranks])
    for name, (u, pressure, energies) in results:
        for found, wanted in zip((u, pressure, energies[-1]), expected(name), strict=True):
            assert relative(found, wanted) < 1e-8, name


@pytest.mark.parametrize("preset", ["test_a", "test_b"])
def test_energy_falls(preset):
    *_, energies = final_state(preset=preset, N=40)
    assert len(energies) == 41
    assert np.all(np.diff(energies) < 0)


def test_damped_start_keeps_the_tensor_semidefinite():
    (C11, C12, C22), *_ = final_state(preset="test_m_tensor", N=60, D=0.5, max_steps=3)
    assert np.min((C11 + C22) / 2 - np.hypot((C11 - C22) / 2, C12)) > -1e-4


def test_a_shorter_last_step_lands_on_t_end(tmp_path):
    oracle = Oracle(N=(8, 8), dt=0.1)
    for dt in (0.1, 0.1, 0.05):
        oracle.step(dt)
    u, *_ = final_state(N=8, dt=0.1, t_end=0.25, ksp_rtol=1e-12, output=tmp_path)
    assert relative(u, oracle.u) < 1e-8
    assert list(read_history(tmp_path)["time"]) == [0, 0.1, 0.2, 0.25]


@pytest.mark.parametrize(("dt", "t_end", "steps"), [(0.1, 0.3, 3), (0.3, 0.9, 3), (1 / 49, 1, 49)])
def test_round_off_leaves_no_sliver_of_a_step(dt, t_end, steps):
    summary = petscnet.simulate(N=4, dt=dt, t_end=t_end, quiet=True)
    assert (summary["steps"], summary["time"]) == (steps, t_end)


def test_the_vector_network_stays_symmetric():
    (m1, m2), *_ = final_state(model="vector", N=48, t_end=3, ksp_rtol=1e-10, preset="geometric")
    assert relative(m1, m2.T) < 1e-6


@pytest.mark.parametrize("boundary", ["dirichlet", "equilibrium"])
def test_fields_vanish_without_becoming_subnormal(boundary):
    u, *_ = final_state(model="vector", N=16, dt=0.002, t_end=10, D=0, boundary=boundary)
    assert np.any(u == 0)
    assert np.abs(u[u != 0]).min() ** 2 > np.finfo(float).tiny
