import numpy as np
import pytest
from scipy import sparse

import petscnet
from tests.oracle import Oracle
from tests.support import final_state, on_ranks, relative

PI = np.pi
SHEARED = (lambda x, y: 1 + x, lambda x, y: 0.5 * np.sin(4 * x + y), lambda x, y: 1 + y * y)


def matrix_of(**options):
    """Our matrix in the oracle's numbering, and whether PETSc knows both null spaces."""
    with petscnet.Simulation(quiet=True, preset="geometric", **options) as run:
        operator, grid = run._computation.system.pressure.operator, run._computation.grid
        starts, columns, entries = operator.mat.getValuesCSR()
        size = np.prod(grid.shape)
        rows = sparse.csr_matrix((entries, columns, starts), (len(starts) - 1, size))
        order = np.concatenate(
            run.comm.allgather(np.arange(size).reshape(grid.shape)[grid.block].ravel())
        )
        back = np.argsort(order)
        spaces = operator.mat.getNullSpace(), operator.mat.getTransposeNullSpace()
        matrix = sparse.vstack(run.comm.allgather(rows)).toarray()[np.ix_(back, back)]
        return matrix, all(space.handle and space.test(operator.mat) for space in spaces)


def both_matrices():
    common = {"N": (7, 9), "size": (2, 1), "initial": SHEARED}
    return {stencil: matrix_of(stencil=stencil, **common) for stencil in ("paper", "symmetric")}


@pytest.mark.parametrize("ranks", [1, 4])
def test_matrices(ranks):
    for stencil, (A, has_null_spaces) in on_ranks(ranks, both_matrices).items():
        oracle = Oracle(N=(7, 9), size=(2, 1), initial=SHEARED, stencil=stencil)
        assert relative(A, oracle.matrix().toarray()) < 1e-14
        assert has_null_spaces
        assert np.abs(A.sum(axis=0)).max() < 1e-12  # what leaves one cell enters another
        assert (relative(A, A.T) < 1e-15) == (stencil == "symmetric")
    assert np.linalg.eigvalsh(A)[0] > -1e-12


def manufactured_error(N, stencil, C12):
    """For a p with no gradient on the wall. Its source comes from numerical derivatives."""

    def p(x, y):
        return np.sin(PI * x) ** 2 * np.sin(PI * y) ** 2 * np.exp(x)

    def flux(x, y):
        px, py = p(x + 1e-30j, y).imag / 1e-30, p(x, y + 1e-30j).imag / 1e-30
        return (2.1 + x) * px + C12(x, y) * py, C12(x, y) * px + (1.1 + y * y) * py

    def source(x, y, d=1e-5):
        return (flux(x - d, y)[0] - flux(x + d, y)[0] + flux(x, y - d)[1] - flux(x, y + d)[1]) / (
            2 * d
        )

    start = (lambda x, y: 2 + x, C12, lambda x, y: 1 + y * y)
    _, found, _ = final_state(
        N=N, r=0.1, initial=start, source=source, stencil=stencil, t_end=0, ksp_rtol=1e-11
    )
    exact = p(*np.meshgrid(*[(np.arange(N) + 0.5) / N] * 2))
    return relative(found, exact - exact.mean())


@pytest.mark.parametrize("stencil", ["paper", "symmetric"])
def test_second_order_where_c12_vanishes_on_the_wall(stencil):
    def C12(x, y):
        return 0.9 * np.sin(PI * x) * np.sin(PI * y)

    coarse, fine = (manufactured_error(N, stencil, C12) for N in (32, 64))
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
    flux = (oracle.Ax @ (C11 + 0.005)) * (oracle.Dx @ p.ravel())
    flux += (oracle.Ax @ C12) * (oracle.Gy_on_x_faces @ p.ravel())
    behind = oracle.sources[0].sum(axis=0).cumsum()[:-1] * oracle.hx
    assert relative(-flux.reshape(14, 19).sum(axis=0), behind) < 1e-10
