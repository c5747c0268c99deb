import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import petscnet
from petscnet.cli import preview
from petscnet.mesh.balance import Occupancy, equal_cuts, processes_of
from petscnet.mesh.block import Block
from petscnet.mesh.processes import process_grids
from tests.ranks import on_ranks

BAND = {"N": "200,200", "domain": "0.07-abs(y-0.6+x/9)", "inlet": "0.1,0.6"}


def block_with(inside):
    block = Block(inside.shape[::-1], (1,) * inside.ndim)
    block.restrict_to(inside)
    return block


def counted(inside, cuts):
    spans = itertools.product(*(itertools.starmap(slice, itertools.pairwise(c)) for c in cuts))
    return np.array([inside[span].sum() for span in spans])


@given(st.lists(st.integers(8, 30), min_size=2, max_size=3), st.integers(1, 4), st.integers(0, 99))
def test_the_cuts_are_valid_and_no_worse_than_equal_ones(shape, ranks, seed):
    chance = np.random.default_rng(seed)
    inside = chance.random(shape) < np.linspace(0, 1, shape[-1]) ** chance.uniform(0, 9)
    occupancy, grids = Occupancy(block_with(inside)), process_grids(shape[::-1], ranks, {})
    cuts = occupancy.best_cuts(grids)
    assert processes_of(cuts) in grids and [each[-1] for each in cuts] == shape
    assert all(each[0] == 0 and np.diff(each).min() >= 2 for each in cuts)
    assert occupancy.tissue(cuts).ravel() == pytest.approx(counted(inside, cuts))
    assert occupancy.work(cuts).max() <= occupancy.work(equal_cuts(shape, grids[0])).max()


def test_a_thousand_ranks_share_a_small_disc_twice_as_well_as_in_equal_blocks():
    y, x = np.ogrid[:4000, :4000]
    inside = np.hypot(x - 1500, y - 2300) < 1000
    occupancy = Occupancy(block_with(inside[2::4, 2::4]), inside.shape)
    cuts = occupancy.best_cuts(process_grids(inside.shape, 1024, {}))
    busiest = counted(inside, cuts).max()
    assert occupancy.tissue(cuts).max() == pytest.approx(busiest, rel=0.03)
    assert busiest < counted(inside, equal_cuts(inside.shape, (32, 32))).max() / 2


def blocks_of_a_run(**more):
    with petscnet.Simulation(**BAND, preset="fast", quiet=True, **more) as run:
        return run.dm.getProcSizes(), run.comm.allgather(np.count_nonzero(run.modulus))


def blocks_chosen_and_asked_for():
    return blocks_of_a_run(), blocks_of_a_run(da_processors_x=1)


def test_a_run_takes_the_process_grid_that_was_planned(tmp_path, capsys):
    (processes, tissue), (asked, _) = on_ranks(4, blocks_chosen_and_asked_for)
    assert processes == (4, 1) and asked == (1, 4) and min(tissue) > 0.8 * max(tissue)
    words = [word for name, value in BAND.items() for word in (f"-{name}", value)]
    preview.main([*words, "-ranks", "4", "-output", str(tmp_path)])
    said = capsys.readouterr().out
    assert "process grid: 4×1," in said and f"balance: {np.mean(tissue) / max(tissue):.0%}" in said
