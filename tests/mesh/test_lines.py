"""Distributed line solves against dense ones, with random shifts, masks and strengths."""

import itertools

import numpy as np
import pytest
from mpi4py import MPI

from petscnet.mesh.grid import Grid
from petscnet.mesh.lines import LineJoiner
from petscnet.schemes import adaptive_2d as bdf
from tests.support import on_ranks, relative, whole


def dense_rows(f, shift, inside, w, wall):
    """(1 + shift − w·δ²) u = f along each row; a cell outside is a wall to its neighbours."""
    u = np.zeros_like(f)
    for j, row in enumerate(inside):
        links = w * (row[1:] & row[:-1])
        open_faces = np.append(links, 0) + np.append(0, links)
        diagonal = 1 + shift[j] + open_faces + wall * (2 * w - open_faces)
        matrix = np.diag(diagonal) - np.diag(links, 1) - np.diag(links, -1)
        u[:, j] = np.linalg.solve(matrix, (f[:, j] * row).T).T
    return u


def errors():
    comm, found = MPI.COMM_WORLD, []
    splits = [(px, comm.size // px) for px in range(1, comm.size + 1) if comm.size % px == 0]
    for seed, (split, w) in enumerate(itertools.product(splits, (0, 0.03, 1, 50, 1e4) * 2)):
        random = np.random.default_rng(seed)
        nx, ny = random.integers(8, 70, 2).tolist()
        wall, inside = 2.0 * (seed % 2), random.random((ny, nx)) > random.choice([0, 0.1])
        f, shift = random.normal(size=(3, ny, nx)), random.uniform(-0.5, 3, (ny, nx))
        along_x = dense_rows(f, shift, inside, w, wall) * (1 + shift)
        expected = dense_rows(along_x.swapaxes(1, 2), shift.T, inside.T, 2 * w, wall).swapaxes(1, 2)

        grid = Grid(comm, (nx, ny), (1, 1), split)
        grid.restrict_to(inside[grid.block])
        u, pivots = grid.with_ghosts(f[:, *grid.block]), grid.zeros(1)
        local = (grid.with_ghosts(shift[grid.block]), grid.inside, wall, 1.0)
        bdf.begin(*local, float(w), u, pivots[0])
        LineJoiner(grid, True, 3).join(u, pivots, float(w))
        bdf.turn(*local, float(w), 2.0 * w, u, pivots[0])
        LineJoiner(grid, False, 3).join(u, pivots, 2.0 * w)
        bdf.finish(grid.zeros(3), 2.0 * w, u, pivots[0], result := grid.zeros(3))
        found.append(relative(whole(comm, grid.block, result[grid.owned]), expected))
    return found


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_line_solves_are_exact(ranks):
    assert np.max(on_ranks(ranks, errors)) < 1e-10
