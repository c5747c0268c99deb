import functools
import re
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest

import petscnet
from petscnet.pressure.rebuild import RebuildRule
from petscnet.runtime.memory import Workspace
from petscnet.runtime.petsc import PETSc
from tests.oracle import Oracle
from tests.ranks import on_ranks
from tests.support import command, final_state, relative, slow, whole

PACKAGES = {"hypre": "hypre", "direct": "mumps"}
SOLVERS = {"gamg": "gamg", "gamg_anisotropic": "gamg", "geometric": "python"}
SOLVERS |= {"hypre": "hypre", "direct": "lu"}


def is_missing(solver):
    return solver in PACKAGES and not PETSc.Sys.hasExternalPackage(PACKAGES[solver])


def with_solver(solver):
    """On a rectangle, and on the same rectangle as a domain that leaves a rank without cells."""
    found = []
    for stencil in ("paper", "symmetric"):
        for shape in ({"N": 40}, {"N": (40, 120), "size": (1, 3), "domain": "1-y"}):
            options = {"preset": solver, "stencil": stencil, "ksp_rtol": 1e-11, **shape}
            with petscnet.Simulation(quiet=True, max_steps=4, **options) as run:
                iterations = run.run()["iterations"]
                pc = run.ksp.getPC()
                levels = pc.getMGLevels() if pc.getType() == "gamg" else None
                u = whole(run.comm, run.block, np.array(list(run.fields.values())[:3]))
                found.append((stencil, u[:, :40], pc.getType(), levels, iterations))
    return found


@functools.cache
def after_four_steps(stencil):
    oracle = Oracle(N=(40, 40), stencil=stencil)
    for _ in range(4):
        oracle.step()
    return oracle.u


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_shipped_solver_agrees_with_the_oracle(solver, ranks):
    """On a grid that is too large for a multigrid's coarsest solve to do all the work."""
    if is_missing(solver):
        pytest.skip(f"this PETSc has no {PACKAGES[solver]}")
    found = on_ranks(ranks, with_solver, solver) if ranks > 1 else with_solver(solver)
    for stencil, u, pc_type, levels, iterations in found:
        assert relative(u, after_four_steps(stencil)) < 1e-8
        assert pc_type == SOLVERS[solver]
        assert levels is None or levels > 1
        assert iterations == 5 if solver == "direct" else 10 < iterations < 5 * 50


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "no_such_method"},
        {"ksp_type": "no_such_method"},
        {"pc_type": "lu", "pc_factor_mat_solver_type": "mkl_cpardiso"},
        *({"preset": solver} for solver in PACKAGES if is_missing(solver)),
    ],
)
def test_a_solver_that_petsc_lacks_is_bad_input(options, tmp_path):
    with pytest.raises(petscnet.InputError, match=r"cannot set up the solver \(-ksp_type"):
        petscnet.simulate(N=8, output=tmp_path / "run", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["gmres", "bcgs", "fgmres", "richardson"])
def test_other_krylov_methods(method):
    common = {"N": 16, "max_steps": 3, "ksp_rtol": 1e-11, "preset": "geometric"}
    assert relative(final_state(ksp_type=method, **common)[0], final_state(**common)[0]) < 1e-8


def test_cg_gets_a_warning_unless_the_stencil_is_symmetric(capsys):
    petscnet.simulate(N=8, max_steps=1, ksp_type="cg", stencil="symmetric")
    assert capsys.readouterr().err == ""
    petscnet.simulate(N=8, max_steps=1, ksp_type="cg")
    assert "-ksp_type cg needs a symmetric matrix" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{"ksp_type": "preonly"}, {"ksp_max_it": 2}])
def test_an_unconverged_solve_is_never_accepted(options):
    with pytest.raises(petscnet.NumericalError, match=r"step 0: .* did not converge.*-ksp_max_it"):
        petscnet.simulate(N=32, pc_type="jacobi", **options)


def test_a_stale_preconditioner_gets_one_retry():
    stale = {"ksp_reuse_preconditioner": True, "preset": "geometric", "ksp_rtol": 1e-8}
    stale["ksp_type"] = "fgmres"  # ours has less patience than -ksp_max_it
    assert petscnet.simulate(N=32, t_end=2, **stale)["preconditioner_builds"] == 1
    assert petscnet.simulate(N=32, t_end=2, ksp_max_it=15, **stale)["preconditioner_builds"] > 1


def test_the_restart_grows_when_a_solve_needs_it_unless_the_user_chose_one():
    hard = {"N": 64, "max_steps": 0, "pc_type": "jacobi", "ksp_rtol": 1e-6, "ksp_max_it": 900}
    assert 120 < petscnet.simulate(**hard)["iterations"] < 900
    with pytest.raises(petscnet.NumericalError, match="after 900 iterations"):
        petscnet.simulate(**hard, ksp_gmres_restart=6)


@pytest.mark.parametrize(
    ("solver", "other"), [("geometric", "ksp_gmres_restart"), ("gamg", "ksp_gcr_restart")]
)
def test_the_restart_of_a_method_not_in_use_changes_nothing(solver, other, capsys):
    common = {"N": 48, "max_steps": 3, "ksp_rtol": 1e-9, "preset": solver}
    assert np.array_equal(final_state(**common, **{other: 10})[0], final_state(**common)[0])
    assert f"-{other} was not used" in capsys.readouterr().err


@pytest.mark.parametrize("reuse", [slow("true"), "false"])
def test_a_rebuilt_gamg_keeps_the_users_options(tmp_path, reuse):
    words = "-N 24 -max_steps 2 -rebuild_interval 1 -ksp_view -mg_levels_pc_type asm"
    result = command(*words.split(), "-pc_gamg_reuse_interpolation", reuse, ranks=2, cwd=tmp_path)
    views = re.split("^KSP Object", result.stdout, flags=re.MULTILINE)[1:]
    assert len(views) == 3
    for view in views:
        assert all(each in view for each in ("type: gamg", "type: asm", "nonzero initial guess"))


@pytest.mark.parametrize(
    ("words", "omega"),
    [("", 1.4), ("-mg_levels_pc_sor_omega 0.9", 0.9), ("-preset gamg_anisotropic", 1)],
)
def test_gamg_over_relaxes_unless_told_otherwise(tmp_path, words, omega):
    words += " -N 24 -max_steps 1 -rebuild_interval 1 -ksp_view"
    result = command(*words.split(), ranks=2, cwd=tmp_path)
    assert {float(each) for each in re.findall(r"omega = (\S+)", result.stdout)} == {omega}
    assert "omega" not in result.stderr


def test_a_solve_after_a_guess_that_passed_at_least_halves_the_residual():
    steps = [[]]
    with petscnet.Simulation(N=32, dt=1e-3, t_end=0.5, pc_type="sor", quiet=True) as run:
        ksp = run.ksp
        ksp.setMonitor(lambda _, iteration, norm: steps[-1].append(norm))
        run.run(lambda _: steps.append([]))
        assert ksp.rtol == 2e-4
    falls = [now[-1] / now[0] for before, now in pairwise(steps[1:]) if now and not before]
    assert len(falls) > 5
    assert max(falls) < 0.501


@pytest.mark.parametrize("model", ["tensor", "vector", "scalar"])
@pytest.mark.parametrize("scheme", ["adi", "adaptive"])
def test_nothing_depends_on_what_the_borrowed_planes_hold(model, scheme, monkeypatch):
    options = {"N": 30, "max_steps": 5, "preset": "geometric", "model": model, "scheme": scheme}
    expected, *_ = final_state(**options)
    borrow, inside = Workspace.borrow, np.pad(np.ones((30, 30), bool), 1)

    @contextmanager
    def amid_rubbish(workspace, leaving=None):
        is_kept = workspace.content is not None
        with borrow(workspace, leaving) as planes:
            if not is_kept:
                planes[:, inside] = np.nan
            yield planes
            if leaving is None:
                planes[:, inside] = np.nan

    monkeypatch.setattr(Workspace, "borrow", amid_rubbish)
    assert np.array_equal(final_state(**options)[0], expected)


def test_a_tolerance_below_round_off_gives_the_best_there_is():
    u, *_ = final_state(N=40, max_steps=3, ksp_rtol=1e-18, ksp_max_it=50, preset="geometric")
    assert relative(u, final_state(N=40, max_steps=3, ksp_rtol=1e-12)[0]) < 1e-10


def test_the_preconditioner_is_kept_unless_told_otherwise():
    common = {"N": 24, "max_steps": 12, "ksp_rtol": 1e-10}
    assert petscnet.simulate(**common)["preconditioner_builds"] < 3
    assert petscnet.simulate(**common, rebuild_interval=4)["preconditioner_builds"] == 4


def test_the_rule_rebuilds_when_iterations_climb():
    def solves_until_due(iterations):
        rule = RebuildRule(0, {"pc_type": "gamg"})
        return next(n for n in range(1, 999) if rule.record(iterations(n)) or rule.is_due())

    assert solves_until_due(lambda n: 2 + n) < 20 < 100 < solves_until_due(lambda n: 2)


def test_the_guess_saves_most_iterations():
    common = {"N": 48, "t_end": 3, "preset": "geometric"}
    cold = petscnet.simulate(**common, ksp_initial_guess_nonzero=False)["iterations"]
    assert petscnet.simulate(**common)["iterations"] < cold / 2


@pytest.mark.parametrize("solver", ["gamg", "geometric"])
def test_the_default_tolerance_keeps_the_accuracy_rule(solver):
    found, tight = (
        np.linalg.norm(
            final_state(N=64, t_end=2, preset=solver, ksp_rtol=rtol)[0][[0, 1, 1, 2]], axis=0
        )
        for rtol in (None, 1e-12)
    )
    assert 0 < relative(found, tight) < 1e-3


def test_petscs_own_options_work(tmp_path):
    words = "-N 16 -max_steps 3 -ksp_converged_reason -ksp_view -log_view -pc_type asm -ksp_typo 1"
    result = command(*words.split(), "-da_processors_x", 2, ranks=2, cwd=tmp_path)
    assert result.stdout.count("Linear solve converged") == 4
    assert "type: asm" in result.stdout
    assert "on 2×1 ranks" in result.stdout
    stages = re.findall(r"Event Stage \d+: (\w+)", result.stdout)
    assert {"Assembly", "Pressure", "ADI", "Output"} <= set(stages)
    assert re.findall(r"warning: (\S+)", result.stderr) == ["-ksp_typo"]
