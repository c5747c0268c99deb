"""The stabiliser and the projection, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from petscnet.mesh.grid import Grid
from petscnet.models import model_named
from petscnet.models.feedback import Stabiliser
from petscnet.models.symmetric import entries, outer
from petscnet.runtime.jit import load_kernels
from petscnet.schemes.adaptive_kernels import correct


def as_matrices(stack, dimension):
    matrices = np.empty((*stack.shape[1:], dimension, dimension))
    for (a, b), entry in zip(entries(dimension), stack, strict=True):
        matrices[..., a, b] = matrices[..., b, a] = entry
    return matrices


@pytest.fixture(scope="module", params=[2, 3])
def grid(request):
    grid = Grid(MPI.COMM_SELF, (5, 4, 4)[: request.param], (1.0,) * request.param)
    yield grid
    grid.close()


@settings(max_examples=20)
@given(st.integers(0, 999))
def test_clip_gives_the_nearest_semidefinite_tensor(grid, seed):
    model, d = model_named("tensor", grid.dimension), grid.dimension
    load_kernels(d, count := len(model.components))
    given_ = np.random.default_rng(seed).normal(size=(count, *grid.shape))
    found, zero = grid.with_ghosts(given_), grid.zeros(count)
    correct(zero, zero, True, model.weights, grid.packed, grid.packed.own, zero, found)
    values, vectors = np.linalg.eigh(as_matrices(given_, d))
    nearest = np.einsum("...ik,...k,...jk->...ij", vectors, values.clip(0), vectors)
    assert np.abs(as_matrices(found[grid.owned], d) - nearest).max() < 1e-9


@pytest.mark.parametrize("name", ["tensor", "vector", "scalar"])
@settings(max_examples=10)
@given(seed=st.integers(0, 999))
def test_restrain_leaves_a_short_step_alone_and_only_damps_a_long_one(grid, name, seed):
    model, random = model_named(name, grid.dimension), np.random.default_rng(seed)
    load_kernels(grid.dimension, count := len(model.components))
    m, slope = random.normal(size=(2, grid.dimension, *grid.shape))
    u = grid.with_ghosts({"tensor": outer(m), "vector": m, "scalar": m[:1] ** 2}[name])
    G, rate, r = grid.with_ghosts(outer(slope)), grid.with_ghosts(np.ones(grid.shape)), grid.zeros()
    r[...], change = 0.01, random.normal(size=(count, *grid.shape))

    def kept(beta_dt):
        found = grid.with_ghosts(change)
        model.restrain(u, G, r, Stabiliser.of(1.0, beta_dt, rate, 0.5, 1e-3), grid.packed, found)
        along = np.tensordot(model.weights, found[grid.owned] * change, 1)
        return along / np.tensordot(model.weights, change**2, 1)

    assert kept(1e-6) == pytest.approx(1, abs=1e-12)
    assert 0 < kept(10.0).min() <= kept(10.0).max() < 1 + 1e-12
    assert kept(10.0).mean() < 0.8


def test_the_scalar_bound_is_the_rate_of_a_cell_at_a_fixed_flux(grid):
    model, s, r, push, beta_dt = model_named("scalar", grid.dimension), 0.3, 0.1, 8.0, 2.0
    load_kernels(grid.dimension, 1)

    def field(*values):
        return grid.with_ghosts(np.multiply.outer(values, np.ones(grid.shape)))

    def u_t(value):  # |∇p| = flux/(r + s), and the decay is linear
        return push * ((r + s) / (r + value)) ** 2 - value

    J, G = (u_t(s - 1e-6) - u_t(s + 1e-6)) / 2e-6, [0.0] * len(entries(grid.dimension))
    step = Stabiliser.of(1.0, beta_dt, field(1.0)[0], 1.0, 0.0)
    model.restrain(
        field(s), field(push, *G[1:]), field(r)[0], step, grid.packed, found := field(1.0)
    )
    divided = found[grid.owned] / (step.base + beta_dt)  # as the line solves go on to do
    assert divided == pytest.approx(1 / (step.base + beta_dt * J))
