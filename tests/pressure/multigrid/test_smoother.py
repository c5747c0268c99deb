"""The smoother's kernels against dense matrices."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from petscnet.pressure.multigrid import smoother_2d as smoother
from petscnet.space.stencil_2d import OFFSETS
from tests.support import relative


def random_block(ny, nx, seed):
    """Links over three decades, those to the ghosts included, row sums, and their matrix."""
    links = np.zeros((ny + 2, 9, nx + 2), np.float32)
    links[1:-1, :8, 1:-1] = -(10 ** np.random.default_rng(seed).uniform(0, 3, (ny, 8, nx)))
    matrix = np.zeros((ny, nx, ny + 2, nx + 2))
    for j, i in np.ndindex(ny, nx):
        for k, (dj, di) in enumerate(OFFSETS):
            matrix[j, i, j + 1 + dj, i + 1 + di] += links[j + 1, k, i + 1]
            matrix[j, i, j + 1, i + 1] -= links[j + 1, k, i + 1]
    sums = np.zeros((ny + 2, nx + 2), np.float32)
    sums[1:-1, 1:-1] = np.random.default_rng(seed).uniform(0, seed % 2, (ny, nx))
    for j, i in np.ndindex(ny, nx):
        matrix[j, i, j + 1, i + 1] += sums[j + 1, i + 1]
    return links, sums, matrix


@given(st.integers(1, 7), st.integers(1, 7), st.integers(0, 999))
def test_the_factors_still_give_the_operators_residual(ny, nx, seed):
    links, sums, matrix = random_block(ny, nx, seed)
    smoother.factor(links, sums)
    x, b = np.random.default_rng(seed).normal(size=(2, ny + 2, nx + 2))
    b, found = b[1:-1, 1:-1].copy(), np.empty_like(x)
    smoother.residual(links, sums, x, b, found)
    error = found[1:-1, 1:-1] - (b - np.tensordot(matrix, x))
    assert np.all(np.abs(error) < 1e-6 * np.tensordot(np.abs(matrix), np.abs(x)))


@given(st.integers(1, 7), st.integers(1, 7), st.integers(0, 999))
def test_smoothing_converges_to_the_dense_solution(ny, nx, seed):
    links, sums, matrix = random_block(ny, nx, seed)
    smoother.factor(links, sums)
    b, (x, work) = np.random.default_rng(seed).normal(size=(ny, nx)), np.ones((2, ny + 2, nx + 2))
    for sweep in range(300):
        smoother.smooth(links, sums, b, x, sweep == 0, work)
    exact = np.linalg.tensorsolve(matrix[..., 1:-1, 1:-1], b)
    assert relative(x[1:-1, 1:-1], exact) < 1e-4
