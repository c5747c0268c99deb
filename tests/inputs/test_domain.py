import itertools

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from PIL import Image
from scipy import special

import petscnet
from petscnet.inputs.domain import find_inside
from petscnet.inputs.fields import Sampler
from petscnet.mesh.block import Block
from petscnet.mesh.grid import Grid
from petscnet.settings.options import Settings
from tests.ranks import on_ranks
from tests.support import command, final_state, relative, slow


def cut_and_alone():
    """A 12×10 rectangle, at cells (3, 2) of a grid whose upper ranks own none of it."""
    pairs = []
    for model, stencil, scheme, boundary in [
        *itertools.product(
            ("tensor", "vector"), ("paper", "symmetric"), ("adi", "adaptive"), ["dirichlet"]
        ),
        ("tensor", "paper", "adi", "neumann"),
        ("vector", "paper", "adi", "equilibrium"),
    ]:
        common = {"model": model, "stencil": stencil, "scheme": scheme, "boundary": boundary}
        common |= {"preset": "geometric", "ksp_rtol": 1e-12, "D": 0.3, "max_steps": 8, "c": 1}
        alone = final_state(N=(12, 10), size=(1.2, 1), source="x*x+y", r="0.1+x", **common)
        shifted = {"source": "(x-0.3)^2+y-0.2", "r": "x-0.2"}  # r is negative outside
        box = "min(min(x-0.3,1.5-x),min(y-0.2,1.2-y))"
        pairs.append(
            (final_state(N=(17, 40), size=(1.7, 4), domain=box, **shifted, **common), alone)
        )
    return pairs


@pytest.mark.parametrize("ranks", [1, slow(4)])
def test_a_rectangle_cut_from_a_larger_grid_is_that_rectangle(ranks):
    for (u, p, energies), alone in on_ranks(ranks, cut_and_alone):
        for found, expected in zip((u[:, 2:12, 3:15], p[2:12, 3:15], energies), alone, strict=True):
            assert relative(found, expected) < 1e-8
        u[:, 2:12, 3:15] = p[2:12, 3:15] = 0
        assert not u.any() and not p.any()


def disc_error(N):
    """p = J₁(kρ)·cos θ has no flux through the circle."""
    k = special.jnp_zeros(1, 1)[0] / 0.45

    def exact(x, y):
        return special.j1(k * np.hypot(x - 0.5, y - 0.5)) * np.cos(np.arctan2(y - 0.5, x - 0.5))

    options = {"initial": "0,0,0", "r": 1, "t_end": 0, "preset": "geometric", "ksp_rtol": 1e-10}
    _, p, _ = final_state(
        N=N, domain="0.45-hypot(x-0.5,y-0.5)", source=lambda x, y: k * k * exact(x, y), **options
    )
    return relative(p[p != 0], exact(*np.meshgrid(*[(np.arange(N) + 0.5) / N] * 2))[p != 0])


def test_first_order_on_a_disc():
    sizes = [32, 48, 64, 96, 128, 192, 256, 384]
    errors = [disc_error(N) for N in sizes]
    order = -np.polyfit(np.log(sizes), np.log(errors), 1)[0]
    print(f"order {order:.2f}; errors {errors[0]:.1e} to {errors[-1]:.1e}")
    assert order == pytest.approx(1, abs=0.2)


def verdicts():
    spiral = np.zeros((16, 16))
    spiral[1, 1:15] = spiral[1:15, 14] = spiral[14, 1:15] = spiral[4:15, 1] = spiral[4, 1:12] = 1
    broken = spiral.copy()
    broken[14, 3] = 0
    found = []
    for domain in (spiral, broken, np.kron(np.eye(2), np.ones((8, 8))), "-1"):
        try:
            found.append(petscnet.simulate(N=16, domain=domain, source="x", max_steps=1)["status"])
        except petscnet.InputError as error:
            found.append(str(error))
    return found


@pytest.mark.parametrize("ranks", [1, 4])
def test_a_domain_must_be_one_piece_across_ranks(ranks):
    winding, broken, corners, empty = on_ranks(ranks, verdicts)
    assert winding == "max_steps"
    assert "disconnected: it falls into pieces of 37 and 22 cells" in broken
    assert "pieces of 64 and 64 cells" in corners
    assert "-domain is empty" in empty


def test_a_scan_is_the_right_way_up_and_its_mask_is_stored(tmp_path):
    page = np.full((200, 200), 255, np.uint8)
    page[20:100, 20:180] = page[20:180, 20:60] = page[190:193, 190:193] = 0  # a Γ, and a speck
    Image.fromarray(page).save(tmp_path / "leaf.png")
    result = command(
        "-N", 20, "-domain", "leaf.png", "-source", "y", "-max_steps", 2, ranks=2, cwd=tmp_path
    )
    assert "speck" in result.stderr
    expected = np.zeros((20, 20))
    expected[10:18, 2:18] = expected[2:18, 2:6] = 1
    with h5py.File(tmp_path / "petscnet-run/final.h5") as file:
        assert np.array_equal(file["mask"], expected)
        assert np.array_equal(file["C11"][...] > 0, expected)


def test_a_source_outside_the_domain_gets_a_warning(capsys):
    petscnet.simulate(N=16, domain="x-0.5", max_steps=0)
    assert "-source lies outside -domain" in capsys.readouterr().err


def pieces_on_ranks(dimension):
    """Two hooks that cross the cuts along every axis."""
    cells = (8,) * dimension
    first, second = np.zeros((2, *cells), bool)
    for axis in range(dimension):
        first[*[1] * axis, 1:7, *[1] * (dimension - 1 - axis)] = True
        second[*[6] * axis, 3:7, *[6] * (dimension - 1 - axis)] = True
    grid, found = Grid(MPI.COMM_WORLD, cells, (1,) * dimension), []
    for k, piece in enumerate((first, second), 1):
        sampler = Sampler(grid, Settings(N=cells, size=grid.size, domain_piece=k))
        inside = find_inside(first | second, sampler, print)
        found.append(np.array_equal(inside, piece[grid.block]))
    return grid.comm.allreduce(all(found), MPI.LAND)


@pytest.mark.parametrize(("dimension", "ranks"), [(2, 4)])
def test_a_piece_is_chosen_across_ranks(dimension, ranks):
    assert on_ranks(ranks, pieces_on_ranks, dimension)


def test_a_piece_that_does_not_exist_is_refused():
    sampler = Sampler(Block((8, 8), (1, 1)), Settings(domain_piece=3))
    with pytest.raises(petscnet.InputError, match="has only 2"):
        find_inside("abs(x-0.5)-0.2", sampler, print)
