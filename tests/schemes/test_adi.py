"""The whole solver against the serial SciPy oracle."""

import functools
import itertools

import numpy as np
import pytest

import petscnet
from tests.oracle import Oracle
from tests.ranks import on_ranks
from tests.support import (
    SHEARED,
    SHEARED_IN_SPACE,
    final_state,
    read_history,
    relative,
    slow,
    split_options,
    splits,
)

STEPS = 5


def off_diagonal(x, y):
    return 3 * np.exp(-40 * ((x - 0.7) ** 2 + (y - 0.2) ** 2))


def other_load(x, y):
    return np.sin(3 * x) * y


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
    "sink": {"N": (9, 12), "sink": lambda x, y: x * y**2, "initial": SHEARED},
    "leak": {"N": (12, 9), "leak": lambda x, y: 30.0 * (x < 0.3), "initial": SHEARED},
    "leak and sink": {"N": (9, 9), "leak": 0.5, "sink": lambda x, y: y, "stencil": "symmetric"},
}
BASE_IN_SPACE = {
    "source": (lambda x, y, z: 3 * np.exp(-20 * ((x - 0.7) ** 2 + (y - 0.2) ** 2 + z * z)),),
    "r": lambda x, y, z: 0.05 + 0.1 * x * z,
    "c": 3.0,
    "D": 0.1,
}
TWISTED = (lambda x, y, z: np.cos(3 * x + z), lambda x, y, z: 0.5 + x * y, lambda x, y, z: y - z)
CASES_IN_SPACE = {
    "tensor": {"N": (9, 7, 8), "size": (1.5, 1, 0.8), "initial": SHEARED_IN_SPACE},
    "symmetric": {"N": (7, 9, 11), "stencil": "symmetric", "initial": SHEARED_IN_SPACE, "D": 2.0},
    "vector": {"N": (7, 8, 9), "model": "vector", "initial": TWISTED, "c": 1.0},
    "neumann": {"N": (8, 7, 7), "initial": SHEARED_IN_SPACE, "boundary": "neumann"},
    "scalar": {"N": (11, 7, 7), "model": "scalar", "leak": lambda x, y, z: 9 * z},
    "two loads": {"N": (7, 7, 7), "source": (lambda x, y, z: x * z, lambda x, y, z: y * y)},
}
PROBLEMS = {
    2: {name: BASE | case for name, case in CASES.items()},
    3: {name: BASE_IN_SPACE | case for name, case in CASES_IN_SPACE.items()},
}


@functools.cache
def expected(dimension, name):
    oracle = Oracle(**PROBLEMS[dimension][name])
    for _ in range(STEPS):
        oracle.step()
    return oracle.u, np.mean(oracle.pressures(), axis=0), oracle.energy()


def run_cases(dimension, cases):
    solvers = itertools.cycle(["gamg", "geometric", "geometric", "gamg", "geometric"])
    results = []
    for split, name in cases:
        problem = PROBLEMS[dimension][name]
        launch = {"preset": next(solvers), "max_steps": STEPS, "ksp_rtol": 1e-12}
        results.append((name, final_state(**problem, **launch, **split_options(split))))
    return results


@pytest.mark.parametrize(
    ("dimension", "ranks"), [(2, 1), (2, 2), (2, 3), (2, 4), (3, 1), (3, 2), (3, 3), (3, 8)]
)
@pytest.mark.parametrize("on_every_split", [False, slow(True)])
def test_agrees_with_the_oracle(dimension, ranks, on_every_split):
    chosen = [(2, 2, 2)] if ranks == 8 else splits(ranks, dimension)
    names = PROBLEMS[dimension]
    in_turn = zip(itertools.cycle(chosen), names)
    cases = list(itertools.product(chosen, names) if on_every_split else in_turn)
    results = on_ranks(ranks, run_cases, dimension, cases)
    assert len(results) == len(cases)
    for name, (u, pressure, energies) in results:
        for found, wanted in zip(
            (u, pressure, energies[-1]), expected(dimension, name), strict=True
        ):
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


@pytest.mark.parametrize("boundary", ["dirichlet", slow("equilibrium")])
def test_fields_vanish_without_becoming_subnormal(boundary):
    u, *_ = final_state(model="vector", N=16, dt=0.002, t_end=10, D=0, boundary=boundary)
    assert np.any(u == 0)
    assert np.abs(u[u != 0]).min() ** 2 > np.finfo(float).tiny
