"""A level's kernels against dense matrices."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from petscnet.mesh.blocks import Blocks, neighbourhood
from petscnet.pressure.multigrid import smoother
from petscnet.pressure.multigrid.coefficients import Coefficients
from petscnet.pressure.multigrid.levels import SmoothedLevel
from petscnet.runtime.jit import load_kernels
from petscnet.runtime.memory import large_zeros
from tests.support import relative

SHAPES = st.lists(st.integers(2, 6), min_size=2, max_size=3).map(tuple)


def random_level(shape, seed):
    """Symmetric links over three decades among most of the cells, a leak, and their matrix."""
    load_kernels(len(shape))
    random, offsets = np.random.default_rng(seed), neighbourhood(len(shape))
    inside = random.random(shape) < 0.9
    inside.flat[:2] = True
    cells = np.argwhere(inside)
    touch = np.abs(cells[:, np.newaxis] - cells).max(axis=-1) == 1
    inside[*cells[~touch.any(axis=1)].T] = False
    cells, touch = np.argwhere(inside), touch[np.ix_(touch.any(axis=1), touch.any(axis=1))]
    links = np.triu(-(10 ** random.uniform(0, 3, touch.shape)) * touch).astype(np.float32)
    links, leak = links + links.T, random.uniform(50, 100, len(cells)).astype(np.float32)

    A = Coefficients(shape, len(offsets) + 1)
    A.planes[-1][*cells.T + 1] = leak
    for one, other in np.argwhere(touch):
        A.planes[offsets.index(tuple(cells[other] - cells[one])), *cells[one] + 1] = links[
            one, other
        ]
    blocks = Blocks(np.zeros([1] * len(shape), int), tuple(np.array([0, n]) for n in shape))
    level = SmoothedLevel(MPI.COMM_SELF, blocks, inside, offsets, A)
    level.b, level.x, level.work = level.planes = large_zeros((3, *A.planes[0].shape))
    level.set_up()
    level.b[level.active] = random.normal(size=len(cells))
    return level, links + np.diag(leak - links.sum(axis=1, dtype=float))


@settings(max_examples=25)
@given(SHAPES, st.integers(0, 999))
def test_the_residual_is_the_matrixs(shape, seed):
    level, matrix = random_level(shape, seed)
    level.x[level.active] = x = np.random.default_rng(seed).normal(size=len(matrix))
    smoother.residual(*level._operator, *level.planes)
    assert relative(level.work[level.active], level.b[level.active] - matrix @ x) < 1e-12


@settings(max_examples=25)
@given(SHAPES, st.integers(0, 999))
def test_smoothing_converges_to_the_dense_solution(shape, seed):
    level, matrix = random_level(shape, seed)
    for sweep in range(600):
        level._smooth(level.planes, from_zero=sweep == 0)
    assert relative(level.x[level.active], np.linalg.solve(matrix, level.b[level.active])) < 1e-4


@settings(max_examples=15)
@given(SHAPES, st.integers(0, 999))
def test_the_cycle_is_symmetric_and_definite_as_cg_needs(shape, seed):
    level, matrix = random_level(shape, seed)
    columns = []
    for unit in np.identity(len(matrix)):
        level.b[level.active] = unit
        level.cycle(level.planes, is_symmetric=True)
        columns.append(level.x[level.active])
    assert relative(columns, np.transpose(columns)) < 1e-5
    assert np.linalg.eigvalsh(columns)[0] > 0
