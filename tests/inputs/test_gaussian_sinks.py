"""Gaussian sinks, against the covariance that they stand for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import petscnet
from petscnet.inputs.random_fields import probe
from petscnet.mesh.block import Block
from tests.oracle import Oracle
from tests.ranks import on_ranks
from tests.support import SHEARED, final_state, relative

LENGTH, SIGMA = 0.15, 3.0
PATCHY = {"fluctuation": SIGMA, "fluctuation_length": LENGTH, "fluctuation_model": "gaussian"}
PROBLEM = {"initial": SHEARED, "stencil": "symmetric", "sink": lambda x, y: 1 + x}
PROBLEM |= {"source": (lambda x, y: np.exp(-30 * ((x - 0.5) ** 2 + y**2)),)}


def covariance_of_cell_means(cells):
    points = (np.arange(20 * cells) + 0.5) / (20 * cells)
    fine = np.exp(-((points[:, np.newaxis] - points) ** 2) / (2 * LENGTH**2))
    return fine.reshape(cells, 20, cells, 20).mean(axis=(1, 3))


@pytest.mark.parametrize("N", [(5, 4), (14, 11)])
def test_the_mean_energy_is_that_of_the_exact_covariance(N):
    oracle, probes = Oracle(N=N, **PROBLEM), 600
    E, w = oracle.sample(PROBLEM["source"][0]).ravel(), oracle.sample(PROBLEM["sink"]).ravel()
    to_source = SIGMA * (np.outer(E, w) - E.sum() * np.diag(w)) / w.sum()
    covariance = np.kron(*map(covariance_of_cell_means, N[::-1]))
    form = to_source.T @ np.linalg.pinv(oracle.matrix().toarray(), 1e-12) @ to_source @ covariance
    form *= oracle.c**2 * np.prod(oracle.h)
    standard_error = np.sqrt(2 * np.trace(form @ form) / probes)

    options = PROBLEM | PATCHY | {"N": N, "preset": "geometric", "t_end": 0, "ksp_rtol": 1e-8}
    _, pressure, (energy,) = final_state(**options, loads=probes)
    assert (
        abs(energy - oracle.energy() - np.trace(form)) < 3 * standard_error < 0.15 * np.trace(form)
    )
    assert relative(pressure, oracle.pressures()[0]) < 1e-7


def test_a_probe_has_the_correlation_and_its_longest_waves():
    grid = Block((64, 64), (1.0, 1.0))
    g = np.array([probe(grid.centres, grid.spacing, 0.03, 7, k) for k in range(300)])
    variance = 1 - 2 * (1 / 64 / 0.03) ** 2 / 12  # of a cell's mean, to second order
    assert np.mean(g * g) == pytest.approx(variance, rel=0.02)
    assert np.mean(g[:, 2:] * g[:, :-2]) / np.mean(g * g) == pytest.approx(0.593, abs=0.015)
    assert np.var(g.mean(axis=(1, 2))) == pytest.approx(2 * np.pi * 0.03**2, rel=0.25)


@settings(max_examples=15)
@given(st.integers(2, 3), st.integers(0, 2**32 - 1), st.floats(0.03, 2))
def test_a_probe_depends_on_neither_the_grid_nor_the_block(dimension, seed, length):
    def on(cells, block=None):
        grid = Block((cells,) * dimension, (1.0, 0.7, 0.4)[:dimension], block=block)
        return probe(grid.centres, grid.spacing, length, seed, 3)

    fine, part = on(12), (slice(5, 9), slice(0, 3), slice(7, 12))[:dimension]
    means = fine.reshape((4, 3) * dimension).mean(axis=(1, 3, 5)[:dimension])
    assert np.abs(on(4) - means).max() < 1e-4
    assert np.abs(on(12, part) - fine[part]).max() < 1e-12


def a_few_steps(preset="geometric"):
    options = PROBLEM | PATCHY | {"N": (23, 17), "domain": "1.4-x-y", "ksp_rtol": 1e-11}
    return final_state(**options, preset=preset, loads=5, max_steps=4)[0]


def test_on_any_rank_count_and_with_any_solver():
    assert relative(on_ranks(3, a_few_steps), a_few_steps("gamg")) < 1e-9


def test_patches_far_below_a_cell_are_refused():
    with pytest.raises(petscnet.InputError, match="-fluctuation_length 1e-06 is far below"):
        petscnet.simulate(N=8, **PATCHY | {"fluctuation_length": 1e-6})
