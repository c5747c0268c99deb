"""`System.residual` and `System.energy`: against the oracle, and the fused kernels against them."""

import itertools

import numpy as np
import pytest

import petscnet
from tests.oracle import Oracle
from tests.ranks import on_ranks
from tests.support import relative, slow, whole

STARTS = {
    "tensor": (lambda x, y: 1 + x, lambda x, y: 0.5 * np.sin(4 * x + y), lambda x, y: 1 + y * y),
    "vector": (lambda x, y: np.cos(3 * x + y), lambda x, y: 0.5 + x * y),
    "scalar": (lambda x, y: 2 + x * np.sin(5 * y),),
}
LOADS = (
    lambda x, y: np.exp(-40 * ((x - 0.7) ** 2 + (y - 0.2) ** 2)),
    lambda x, y: np.sin(3 * x) * y,
)
PROBLEM = {"N": (11, 9), "size": (1.5, 1), "D": 0.1, "c": 3, "epsilon": 0.05, "source": LOADS}
PROBLEM |= {"r": lambda x, y: 0.05 + 0.1 * x}
SOLVER = {"preset": "geometric", "ksp_rtol": 1e-13, "quiet": True}
HOLED = "hypot(x-0.4,y-0.6)-0.25"
CASES = [
    PROBLEM | {"model": model, "initial": STARTS[model], "stencil": stencil, "boundary": boundary}
    for model, stencil, boundary in itertools.product(
        STARTS, ("paper", "symmetric"), ("dirichlet", "neumann")
    )
]


def parts(run):
    return run._computation.system, run._computation.scheme.state


def residuals_and_energies():
    found = []
    for case in CASES:
        with petscnet.Simulation(**case, **SOLVER) as run:
            system, state = parts(run)
            u_t = whole(run.comm, run.block, system.residual(state))
            found.append((u_t, system.energy(state), run.energy))
    return found


@pytest.mark.parametrize("ranks", [1, slow(4)])
def test_the_residual_and_the_energy_are_the_oracles(ranks):
    for case, (u_t, plain, fused) in zip(
        CASES, on_ranks(ranks, residuals_and_energies), strict=True
    ):
        oracle = Oracle(**case)
        assert relative(u_t, oracle.time_derivative()) < 1e-10
        assert [plain, fused] == pytest.approx([oracle.energy()] * 2, rel=1e-10)


@pytest.mark.parametrize("model", STARTS)
@pytest.mark.parametrize("scheme", ["adi", "adaptive"])
@pytest.mark.parametrize(
    "more",
    [
        {"stencil": "paper", "regularization": "entries"},
        {"stencil": "symmetric", "regularization": "smooth", "boundary": "neumann"},
        {"gamma": 1},
        {"cost": np.log1p},
    ],
    ids=["paper", "symmetric", "linear", "own cost"],
)
def test_a_short_step_of_the_fused_kernels_follows_the_residual(model, scheme, more):
    options = PROBLEM | {"model": model, "initial": STARTS[model], "domain": HOLED, **more}
    with petscnet.Simulation(**options, **SOLVER, scheme=scheme, dt=1e-7, max_steps=1) as run:
        system, state = parts(run)
        before, u_t = state.u[system.grid.owned].copy(), system.residual(state)
        assert run.energy == pytest.approx(system.energy(state), rel=1e-10)
        run.run()
        after = parts(run)[1].u[system.grid.owned]
    assert relative((after - before) / 1e-7, u_t) < 1e-5


@pytest.mark.parametrize("model", STARTS)
@pytest.mark.parametrize("more", [{}, {"regularization": "smooth"}, {"cost": np.log1p}])
def test_the_residual_is_the_gradient_of_the_energy(model, more):
    options = PROBLEM | {"model": model, "initial": STARTS[model], "domain": HOLED, **more}
    with petscnet.Simulation(**options, **SOLVER, stencil="symmetric") as run:
        system, state = parts(run)
        grid, moved, u_t = system.grid, system.new_state(), system.residual(state)
        direction = np.random.default_rng(0).normal(size=state.u.shape) * grid.inside
        energies = []
        for step in (1e-6, -1e-6):
            moved.u[...] = state.u + step * direction
            system.complete(moved, moved.u)
            energies.append(system.energy(moved))
        along = np.tensordot(system.model.weights, u_t * direction[grid.owned], 1)
    slope = (energies[0] - energies[1]) / 2e-6
    assert slope == pytest.approx(-along.sum() * grid.cell_volume, rel=1e-6)


@pytest.mark.parametrize("more", [{}, {"noise": 0.05, "seed": 2}, {"regularization": "entries"}])
def test_a_steady_state_has_no_more_residual_than_was_asked(more):
    """A long step's own change says little of u_t."""
    until = {"t_end": 1e7, "steady_tolerance": 1e-6, "max_steps": 3000}
    with petscnet.Simulation(preset="fast", N=48, **until, **more) as run:
        assert run.run()["status"] == "steady"
        system, state = parts(run)
        assert np.linalg.norm(system.residual(state)) < 1e-5 * np.linalg.norm(state.u)
