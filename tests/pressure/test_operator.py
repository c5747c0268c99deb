import itertools

import numpy as np
import pytest
from scipy import sparse

import petscnet
from tests.oracle import Oracle
from tests.ranks import on_ranks
from tests.support import SHEARED, SHEARED_IN_SPACE, final_state, relative

PI = np.pi
PROBLEMS = {
    "flat": {"N": (7, 9), "size": (2, 1), "initial": SHEARED},
    "solid": {"N": (6, 5, 7), "size": (2, 1, 1.5), "initial": SHEARED_IN_SPACE},
}


def matrix_of(**options):
    """Our matrix in the oracle's numbering, and whether PETSc knows both null spaces."""
    with petscnet.Simulation(quiet=True, **options) as run:
        mat, grid = run.matrix, run._computation.grid
        starts, columns, entries = mat.getValuesCSR()
        size = np.prod(grid.shape)
        rows = sparse.csr_matrix((entries, columns, starts), (len(starts) - 1, size))
        order = np.concatenate(
            run.comm.allgather(np.arange(size).reshape(grid.shape)[grid.block].ravel())
        )
        back = np.argsort(order)
        spaces = mat.getNullSpace(), mat.getTransposeNullSpace()
        matrix = sparse.vstack(run.comm.allgather(rows)).toarray()[np.ix_(back, back)]
        return matrix, all(space.handle and space.test(mat) for space in spaces)


def both_matrices(problem):
    return {each: matrix_of(stencil=each, **PROBLEMS[problem]) for each in ("paper", "symmetric")}


@pytest.mark.parametrize("ranks", [1, 4])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_matrices(problem, ranks):
    found = on_ranks(ranks, both_matrices, problem) if ranks > 1 else both_matrices(problem)
    for stencil, (A, has_null_spaces) in found.items():
        assert relative(A, Oracle(**PROBLEMS[problem], stencil=stencil).matrix().toarray()) < 1e-14
        assert has_null_spaces
        assert np.abs(A.sum(axis=0)).max() < 1e-12  # what leaves one cell enters another
        assert (relative(A, A.T) < 1e-15) == (stencil == "symmetric")
    assert np.linalg.eigvalsh(A)[0] > -1e-12


def manufactured_error(N, dimension, stencil):
    """For a p with no gradient on the wall. Its source comes from numerical derivatives."""
    directions = np.identity(dimension).reshape(dimension, dimension, *[1] * dimension)

    def p(point):
        return np.prod(np.sin(PI * point) ** 2, axis=0) * np.exp(point[0])

    def C(a, b, point):
        if a == b:
            return 2 + point[a] * point[a - 1] ** a
        return (0.9, -0.6, 0.4)[a + b - 1] * np.prod(np.sin(PI * point), axis=0)

    def flux(a, point):
        slopes = [p(point + 1e-30j * each).imag / 1e-30 for each in directions]
        return 0.1 * slopes[a] + sum(C(a, b, point) * slope for b, slope in enumerate(slopes))

    lines = [(np.arange(N) + 0.5) / N] * dimension
    point, d = np.array(np.meshgrid(*lines, indexing="ij")[::-1]), 1e-5
    source = sum(flux(a, point - d * e) - flux(a, point + d * e) for a, e in enumerate(directions))
    pairs = itertools.combinations_with_replacement(range(dimension), 2)
    problem = {"initial": tuple(C(a, b, point) for a, b in pairs), "source": source / (2 * d)}
    solver = {"stencil": stencil, "preset": "geometric", "ksp_rtol": 1e-11}
    _, found, _ = final_state(N=N, dim=dimension, r=0.1, t_end=0, **problem, **solver)
    return relative(found, p(point) - p(point).mean())


@pytest.mark.parametrize("stencil", ["paper", "symmetric"])
@pytest.mark.parametrize(("dimension", "N"), [(2, 32), (3, 20)])
def test_second_order_where_the_mixed_entries_vanish_on_the_wall(dimension, N, stencil):
    coarse, fine = (manufactured_error(each, dimension, stencil) for each in (N, 2 * N))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("stencil", ["paper", "symmetric"])
def test_first_order_where_it_does_not(stencil):
    """The pressure now slopes along the wall, and has no closed form: compare three grids."""
    problem = {"initial": "1,0.5,1", "source": "cos(pi*x)", "t_end": 0, "ksp_rtol": 1e-11}
    coarse, middle, fine = (final_state(N=N, stencil=stencil, **problem)[1] for N in (32, 64, 128))

    def halved(p):
        return p.reshape(len(p) // 2, 2, -1, 2).mean(axis=(1, 3))

    order = np.log2(relative(coarse, halved(middle)) / relative(middle, halved(fine)))
    assert order == pytest.approx(1, abs=0.15)


def test_the_flux_through_a_cut_equals_the_source_behind_it():
    options = {"N": (20, 14), "initial": SHEARED}
    _, p, _ = final_state(**options, t_end=0, ksp_rtol=1e-12)
    oracle = Oracle(**options)
    C11, C12, _ = oracle.u.reshape(3, -1)
    flux = (oracle.mean[0] @ (C11 + 0.005)) * (oracle.slope[0] @ p.ravel())
    flux += (oracle.mean[0] @ C12) * (oracle.on_faces[0, 1] @ p.ravel())
    behind = oracle.sources[0].sum(axis=0).cumsum()[:-1] * oracle.h[0]
    assert relative(-flux.reshape(14, 19).sum(axis=0), behind) < 1e-10
