"""The multigrid cycle, by its iteration counts from a cold start."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import petscnet
from petscnet.mesh.blocks import Blocks
from petscnet.pressure.multigrid.funnel import coarsened, gathered
from tests.ranks import on_ranks
from tests.support import slow


def veins(component):
    """Thin veins at three angles, 200 times as conductive as r along them and not at all across."""

    def field(x, y):
        total = 0
        for angle in (0.0, 0.4, np.pi / 4):
            e = np.cos(angle), np.sin(angle)
            across = (y - 0.1) * e[0] - (x - 0.1) * e[1]
            total += np.exp(-((across / 0.008) ** 2)) * e[component // 2] * e[(component + 1) // 2]
        return total

    return field


VEINS = tuple(map(veins, range(3)))
CASES = {
    "prime": ({"N": 127}, 9),
    "thin": ({"N": (8, 301), "size": (0.1, 3)}, 9),
    "veins": ({"N": (203, 190), "initial": VEINS}, 40),
    "veins, CG": ({"N": 160, "initial": VEINS, "stencil": "symmetric"}, 18),
    "rank one": ({"N": 150, "model": "vector"}, 30),
    "ring": ({"N": 131, "domain": "0.15-abs(hypot(x-0.5,y-0.5)-0.3)", "source": "x"}, 12),
    "leak": ({"N": 127, "leak": 1}, 9),
    "faint leak": ({"N": 127, "leak": 1e-4}, 9),
    "outlet": ({"N": 160, "initial": VEINS, "stencil": "symmetric", "leak": "1e4*(x>0.9)"}, 16),
    "primes in space": ({"N": (41, 37, 31)}, 9),
    "ball": ({"N": 38, "dim": 3, "domain": "0.2-(x-0.5)^2-(y-0.5)^2-(z-0.5)^2", "source": "z"}, 11),
}


def cold_iterations():
    """With the Krylov method and the restarts that a user gets."""
    cold = {"preset": "geometric", "max_steps": 0, "ksp_rtol": 1e-6, "quiet": True}
    return {
        name: petscnet.simulate(**cold, **case)["iterations"] for name, (case, _) in CASES.items()
    }


@pytest.mark.parametrize("ranks", [1, 3, slow(4)])
def test_few_iterations_on_any_grid_and_split(ranks):
    found = on_ranks(ranks, cold_iterations)
    assert {name: count for name, count in found.items() if not 0 < count <= CASES[name][1]} == {}


def test_the_default_method_gets_past_a_stall_on_a_faint_background():
    faint = {"N": 150, "initial": VEINS, "r": 1e-6, "max_steps": 0, "ksp_rtol": 1e-6}
    assert petscnet.simulate(preset="geometric", **faint)["iterations"] < 250


@given(*[st.lists(st.integers(2, 90), min_size=1, max_size=9)] * 2)
def test_coarse_levels_end_on_one_rank_and_never_leave_a_block_empty(heights, widths):
    ranks = np.arange(len(heights) * len(widths)).reshape(len(heights), -1)
    blocks = Blocks(ranks, (np.cumsum([0, *heights]), np.cumsum([0, *widths])))
    while blocks.shape != (1, 1):
        spread = coarsened(blocks)
        blocks = gathered(spread)
        for rank in spread.ranks.flat:
            rows, columns = spread.extent(rank)
            kept_rows, kept_columns = blocks.extent(blocks.owner(rows[0], columns[0]))
            assert rows[-1] in kept_rows and columns[-1] in kept_columns
    assert blocks.ranks.tolist() == [[0]]
