"""Distributed line solves against dense ones, with random shifts, masks and strengths."""

import itertools

import numpy as np
import pytest
from mpi4py import MPI

from petscnet.mesh.grid import Grid
from petscnet.mesh.lines import Lines
from petscnet.mesh.tridiagonal import Diagonal
from petscnet.runtime.jit import load_kernels
from tests.ranks import on_ranks
from tests.support import relative, slow, splits, whole


def dense_lines(f, shift, inside, w, wall, axis):
    """(1 + shift − w·δ²) u = f along an axis; a cell outside is a wall to its neighbours."""
    f, shift, inside = (np.moveaxis(each, axis, -1) for each in (f, shift, inside))
    u = np.zeros_like(f)
    for line in np.ndindex(inside.shape[:-1]):
        links = w * (inside[line][1:] & inside[line][:-1])
        open_faces = np.append(links, 0) + np.append(0, links)
        diagonal = 1 + shift[line] + open_faces + wall * (2 * w - open_faces)
        matrix = np.diag(diagonal) - np.diag(links, 1) - np.diag(links, -1)
        u[:, *line] = np.linalg.solve(matrix, (f[:, *line] * inside[line]).T).T
    return np.moveaxis(u, -1, axis)


def errors(dimension):
    comm, found = MPI.COMM_WORLD, []
    load_kernels(dimension)
    cases = itertools.product(splits(comm.size, dimension), (0, 0.03, 1, 50, 1e4))
    for seed, (split, strength) in enumerate(cases):
        random = np.random.default_rng(seed)
        cells = tuple(random.integers(2 * np.array(split) + 2, {2: 70, 3: 14}[dimension]).tolist())
        wall, inside = 2.0 * (seed % 2), random.random(cells[::-1]) > random.choice([0, 0.1])
        f = random.normal(size=(2, *inside.shape)) * inside
        shift = random.uniform(-0.5, 3, inside.shape) * inside
        w, right = [strength * (1.0 + a) for a in range(dimension)], f
        for a in range(dimension):
            expected = dense_lines(right, shift, inside, w[a], wall, -1 - a)
            right = expected * (1 + shift)

        grid = Grid(comm, cells, (1,) * dimension, split)
        grid.restrict_to(inside[grid.block])
        u, rate = grid.with_ghosts(f[:, *grid.block]), grid.with_ghosts(shift[grid.block])
        Lines(grid, wall).solve(u, Diagonal(1.0, 1.0, rate, 0.5), w, grid.zeros())
        found.append(relative(whole(comm, grid.block, u[grid.owned]), expected))
    return found


@pytest.mark.parametrize(
    ("dimension", "ranks"), [(2, 1), (2, 2), (2, 3), slow(2, 6), (3, 1), (3, 4)]
)
def test_line_solves_are_exact(dimension, ranks):
    """Beyond four ranks along a line, strong links are joined in another way."""
    assert np.max(on_ranks(ranks, errors, dimension) if ranks > 1 else errors(dimension)) < 1e-10
