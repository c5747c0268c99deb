import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

from petscnet import InputError
from petscnet.mesh.grid import Grid
from petscnet.mesh.processes import choose_processes
from tests.ranks import on_ranks


@given(st.integers(4, 40), st.integers(4, 40), st.integers(1, 500))
def test_a_split_leaves_two_cells_each_way_or_names_counts_that_do(nx, ny, ranks):
    try:
        counts = [ranks] if choose_processes((nx, ny), ranks, {}) else []
    except InputError as error:
        assert not any(px * py == ranks for px in range(nx // 2 + 1) for py in range(ny // 2 + 1))
        counts = map(int, re.search(r"run on ([\d, ]+) ranks", str(error))[1].split(","))
    for count in counts:
        px, py = choose_processes((nx, ny), count, {})
        assert px * py == count and nx // px >= 2 and ny // py >= 2


def test_a_requested_process_grid_is_used_or_refused():
    assert choose_processes((8, 6), 4, {"da_processors_y": "1"}) == (4, 1)
    with pytest.raises(InputError, match=r"-da_processors_x 1 does not split.*2×2, 4×1"):
        choose_processes((8, 6), 4, {"da_processors_x": "1"})


def splits_with_wrong_ghosts():
    comm, wrong = MPI.COMM_WORLD, []
    values = np.random.default_rng(0).random((2, 11, 9))
    for px in (px for px in range(1, 5) if comm.size % px == 0):
        grid = Grid(comm, (9, 11), (1, 1), (px, comm.size // px))
        rows, columns = (slice(each.start, each.stop + 2) for each in grid.block)
        expected = np.pad(values, ((0, 0), (1, 1), (1, 1)))[:, rows, columns]
        if not np.array_equal(grid.with_ghosts(values[:, *grid.block]), expected):
            wrong.append(grid.processes)
        grid.close()
    return comm.allreduce(wrong)


@pytest.mark.parametrize("ranks", [1, 3, 4])
def test_ghosts_hold_the_neighbours_corners_included_and_zero_beyond_the_wall(ranks):
    assert on_ranks(ranks, splits_with_wrong_ghosts) == []
