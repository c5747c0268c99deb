"""The links, the diagonal and the activation all follow from one quadratic form."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from petscnet.mesh.grid import Grid
from petscnet.models.symmetric import entries, outer
from petscnet.pressure.matrix import Matrix
from petscnet.runtime.bundles import LoadGroup
from petscnet.runtime.jit import load_kernels
from petscnet.space.stencil import Stencil
from tests.support import relative


@settings(max_examples=25)
@given(st.lists(st.integers(4, 7), min_size=2, max_size=3), st.booleans(), st.integers(0, 999))
def test_the_matrix_has_the_form_of_the_activation(cells, leaks, seed):
    load_kernels(dimension := len(cells))
    random = np.random.default_rng(seed)
    grid = Grid(MPI.COMM_SELF, tuple(cells), (1.0, 2.0, 1.5)[:dimension])
    inside = random.random(grid.shape) < 0.85
    grid.restrict_to(inside)
    r, k, p = random.uniform(0.1, 1, (3, *grid.shape)) * inside
    C = grid.with_ghosts(outer(random.normal(size=(dimension, *grid.shape))) * inside)
    stencil = Stencil(grid, "symmetric", r, k if leaks else None)
    operator = Matrix(stencil)
    operator.assemble(C)
    A = operator.mat[:, :]
    operator.close()

    products = stencil.gradient_products(pressure := grid.with_ghosts(p))
    terms = zip(entries(dimension), C[grid.owned], products, strict=True)
    form = sum((r + entry if a == b else 2 * entry) * product for (a, b), entry, product in terms)
    assert relative(p.ravel() @ A @ p.ravel(), np.sum(form + leaks * k * p**2)) < 1e-12
    assert relative(A, A.T) < 1e-14
    load, fused = LoadGroup(grid.zeros(), 1, 1.0, 1.0), grid.zeros(len(C))
    stencil.activate(C, load, pressure, 2.0, False, fused, grid.zeros())
    assert relative(fused[grid.owned], 4 * products) < 1e-13
    stencil.multiply(C, pressure, grid.zeros(), None, image := grid.zeros())
    assert relative(image[grid.owned].ravel(), A @ p.ravel()) < 1e-13
    grid.close()
