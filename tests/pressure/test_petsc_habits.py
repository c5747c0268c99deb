"""What a PETSc user expects of monitors, the log, the solver types and the objects."""

import re

import numpy as np
import pytest

import petscnet
from petscnet.runtime.petsc import PETSc
from tests.oracle import Oracle
from tests.ranks import on_ranks
from tests.support import SHEARED, command, final_state, python, relative, whole

WATCHERS = {"ksp_monitor": True, "ksp_monitor_true_residual": True, "ksp_view": True}
WATCHERS |= {"ksp_converged_reason": True, "mat_view": "::ascii_info"}


@pytest.mark.parametrize("preset", ["gamg", "geometric", "fast"])
def test_watching_a_run_changes_no_bit(preset, capfd):
    options = {"preset": preset, "N": 20, "D": 0.08, "t_end": 2.5}
    assert np.array_equal(final_state(**options)[0], final_state(**options, **WATCHERS)[0])
    rows = re.findall(r"resid norm (\S+) true resid norm (\S+)", capfd.readouterr().out)
    claimed, true = np.array(rows, float).T
    assert np.median(abs(claimed / true - 1)) < 1e-3


def test_the_log_and_the_view_show_the_geometric_solver(tmp_path):
    words = ["-preset", "fast", "-N", "100", "-max_steps", "3", "-log_view", "-ksp_view"]
    out = command(*words, ranks=2, cwd=tmp_path).stdout
    count, _, _, _, flops, _, messages, _, reductions = re.search(r"^KSPSolve +(.*)", out, re.M)[
        1
    ].split()[:9]
    assert int(count) >= 3
    assert min(map(float, (flops, messages, reductions))) > 0
    assert "level 0: 100x100 cells on 2 rank(s)" in out
    assert re.search(r"level 4: 7x7 cells on 1 rank\(s\), dense", out)


def with_petscs_multigrid():
    options = {"N": (32, 48), "max_steps": 3, "ksp_rtol": 1e-11, "pc_type": "mg"}
    with petscnet.Simulation(**options, quiet=True) as run:
        iterations, levels = run.run()["iterations"], run.ksp.getPC().getMGLevels()
        return whole(run.comm, run.block, run.fields["C11"]), iterations, levels


@pytest.mark.parametrize("ranks", [1, 4])
def test_petscs_own_multigrid_works_on_the_dmda(ranks):
    C11, iterations, levels = (
        on_ranks(ranks, with_petscs_multigrid) if ranks > 1 else with_petscs_multigrid()
    )
    oracle = Oracle(N=(32, 48))
    for _ in range(3):
        oracle.step()
    assert relative(C11, oracle.u[0]) < 1e-9
    assert levels >= 3
    assert iterations < 100


def constants_added_by(pc_type, sides):
    """By the preconditioner, to a source that sums to 0, in units of the rest of its answer."""
    shares = []
    for N in sides:
        with petscnet.Simulation(N=N, max_steps=1, pc_type=pc_type, quiet=True) as run:
            run.run()
            b, x = run.matrix.createVecs()
            b.array[:] = np.random.default_rng(run.comm.rank).random(b.local_size)
            b.shift(-b.sum() / b.size)
            run.ksp.getPC().apply(b, x)
            mean = x.sum() / x.size
            x.shift(-mean)
            shares.append(abs(mean) * N / x.norm())
    return shares


@pytest.mark.parametrize("pc_type", ["gamg", "mg"])
def test_the_coarsest_solver_does_not_invert_round_off(pc_type):
    assert max(constants_added_by(pc_type, (128, 256, 512))) < 1


def test_petscs_own_multigrid_is_refused_where_the_grid_cannot_be_halved():
    with pytest.raises(petscnet.InputError, match="sides of 36 cells allow 2 to 3 levels"):
        petscnet.simulate(N=36, pc_type="mg", pc_mg_levels=4)


def solved_by_the_user(preset, folder):
    """At a step of the run, and after its end. Returns the worst residual, and the energy."""
    residuals = []

    def solve(run):
        if run.step in (2, 5):
            x, b, found = (run.dm.createGlobalVec() for _ in range(3))
            x.array[:] = np.sin(np.arange(x.local_size))
            run.matrix.mult(x, b)
            run.ksp.solve(b, found)
            run.matrix.mult(found, x)
            residuals.append((x - b).norm() / b.norm())
            run.dm.globalToLocal(b, local := run.dm.createLocalVec())
            assert local.norm() > 0

    options = {
        "preset": preset,
        "N": (21, 18),
        "initial": SHEARED,
        "max_steps": 5,
        "ksp_rtol": 1e-8,
    }
    with petscnet.Simulation(**options, quiet=True) as run:
        watched = run.run(solve)["energy"]
    with petscnet.Simulation(**options, quiet=True, output=folder / preset) as run:
        assert run.run()["energy"] == watched
        solve(run)
    with pytest.raises(petscnet.InputError, match="closed"):
        _ = run.matrix
    return residuals


def with_each_solver(folder):
    return [solved_by_the_user(preset, folder) for preset in ("gamg", "geometric", "fast")]


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_user_can_solve_with_the_runs_own_objects(ranks, tmp_path):
    found = on_ranks(ranks, with_each_solver, tmp_path) if ranks > 1 else with_each_solver(tmp_path)
    assert np.shape(found) == (3, 3)
    assert np.max(found) < 1.1e-8


def test_the_matrix_is_that_of_the_current_state():
    with petscnet.Simulation(preset="fast", N=(9, 7), model="vector", t_end=0.5, quiet=True) as run:
        run.run()
        *u, _ = run.fields.values()
        oracle = Oracle(N=(9, 7), model="vector", stencil="symmetric", initial=tuple(u))
        assert relative(run.matrix[:, :], oracle.matrix().toarray()) < 1e-14


def test_a_run_on_one_rank_needs_nothing_of_the_others():
    script = """
from mpi4py import MPI
import petscnet
run = dict(preset="fast", N=8, t_end=0.1, quiet=True)
if MPI.COMM_WORLD.rank == 0:
    print(petscnet.simulate(comm=MPI.COMM_SELF, **run)["ranks"])
MPI.COMM_WORLD.Barrier()
assert petscnet.simulate(**run)["ranks"] == 2
"""
    result = python("-c", script, ranks=2, timeout=90)
    assert (result.returncode, result.stdout) == (0, "1\n"), result.stderr


def names_of(kind):
    return sorted({value for name, value in vars(kind.Type).items() if name.isupper()})


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    "words",
    [f"-pc_type {name}" for name in names_of(PETSc.PC)]
    + [
        f"-ksp_type {name} -preset {preset}"
        for name in names_of(PETSc.KSP)
        for preset in ("gamg", "fast")
    ],
)
def test_each_of_petscs_types_runs_or_is_refused(words, ranks, tmp_path):
    run = ("-m", "petscnet", "-N", 16, "-max_steps", 2, "-quiet", *words.split())
    result = python(*run, ranks=ranks, cwd=tmp_path, timeout=60)
    assert result.returncode in (0, 1, 2), result.stderr
    assert result.stderr.count("petscnet: error:") == (result.returncode > 0), result.stderr
    assert not re.search("Traceback|Signal|, line ", result.stderr)
