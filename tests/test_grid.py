import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from petscnet import InputError
from petscnet.grid import choose_processes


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
