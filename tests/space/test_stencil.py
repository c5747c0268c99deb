"""The links, the diagonal and the activation all follow from one quadratic form."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from petscnet.mesh.grid import Grid
from petscnet.models.symmetric import outer
from petscnet.pressure.operator import PressureOperator
from petscnet.runtime.jit import load_kernels
from petscnet.runtime.memory import Scratch
from petscnet.space.stencil import Stencil
from tests.support import relative


@settings(max_examples=25)
@given(st.integers(4, 9), st.integers(4, 9), st.booleans(), st.integers(0, 999))
def test_the_matrix_has_the_form_of_the_activation(nx, ny, leaks, seed):
    load_kernels(2)
    random, grid = np.random.default_rng(seed), Grid(MPI.COMM_SELF, (nx, ny), (1.0, 2.0))
    inside = random.random((ny, nx)) < 0.85
    grid.restrict_to(inside)
    r, k, p = random.uniform(0.1, 1, (3, ny, nx)) * inside
    C = outer(random.normal(size=(2, ny, nx))) * inside
    stencil = Stencil(grid, "symmetric", r, k if leaks else None)
    operator = PressureOperator(stencil, Scratch(np.zeros(0)))
    operator.set_conductivity(grid.with_ghosts(C))
    operator.assemble()
    A = operator.mat[:, :]
    operator.close()

    xx, xy, yy = products = stencil.gradient_products(grid.with_ghosts(p))
    form = (r + C[0]) * xx + 2 * C[1] * xy + (r + C[2]) * yy + leaks * k * p**2
    assert relative(p.ravel() @ A @ p.ravel(), form.sum()) < 1e-12
    assert relative(A, A.T) < 1e-14
    fused = grid.zeros(3)
    stencil.activate(grid.with_ghosts(p[np.newaxis]), 2.0, fused)
    assert relative(fused[grid.owned], 4 * products) < 1e-13
    grid.close()
