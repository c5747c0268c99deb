import tracemalloc

import numpy as np
import pytest
import threadpoolctl
from mpi4py import MPI

import petscnet
from petscnet.simulation.resources import cgroup_limits
from tests.ranks import on_ranks
from tests.support import final_state, python, read_fields, relative


@pytest.mark.parametrize("scheme", ["adi", "adaptive"])
@pytest.mark.parametrize("with_derivative", [False, True])
@pytest.mark.parametrize("model", ["tensor", "vector"])
def test_a_users_cost_that_is_the_power_law_gives_the_same_run(model, with_derivative, scheme):
    common = {
        "model": model,
        "N": 10,
        "t_end": 0.5,
        "epsilon": 0,
        "scheme": scheme,
        "ksp_rtol": 1e-12,
    }
    own = {"cost": lambda s: 0.4 / 1.5 * s**1.5}
    if with_derivative:
        own["cost_derivative"] = lambda s: 0.4 * s**0.5
    found, expected = final_state(**common, **own), final_state(**common, alpha=0.4, gamma=1.5)
    allowed = 1e-7 if scheme == "adi" else 1e-3  # which treats an unknown cost less implicitly
    assert relative(found[0], expected[0]) < allowed
    assert relative(found[2][-1], expected[2][-1]) < allowed


def test_a_run_with_its_own_cost_resumes_only_with_it(tmp_path):
    petscnet.simulate(N=8, cost=np.log1p, max_steps=2, output=tmp_path)
    with pytest.raises(petscnet.InputError, match="same cost="):
        petscnet.simulate(output=tmp_path, resume=True)
    assert petscnet.simulate(output=tmp_path, resume=True, cost=np.log1p, t_end=1)["steps"] == 8


@pytest.mark.parametrize("options", [{"cost": lambda s: 1.0}, {"cost": 3}, {"r": lambda x: x}])
def test_a_function_of_the_wrong_form_is_bad_input(options):
    with pytest.raises(petscnet.InputError, match=r"cost= must map|given as -r failed"):
        petscnet.simulate(N=8, **options)


def test_arrays_and_functions_are_stored_so_that_options_opts_repeats_the_run(tmp_path):
    fields = {"r": np.linspace(0.1, 1, 48).reshape(6, 8), "source": lambda x, y: x * y}
    fields |= {"initial": (lambda x, y: 1 + x, 0, "1+y"), "domain": lambda x, y: 1.5 - x - y}
    petscnet.simulate(N=(8, 6), t_end=1, output=tmp_path / "a", **fields)
    petscnet.simulate(options_file=tmp_path / "a/options.opts", output=tmp_path / "b")
    assert np.array_equal(*(read_fields(tmp_path / run / "final.h5")[0] for run in "ab"))


def test_callbacks_see_each_step_and_can_stop_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    seen = []
    with petscnet.Simulation(N=8) as run:
        summary = run.run(
            lambda run: seen.append((run.step, run.time)), lambda run: run.step == 3 and run.stop()
        )
    assert seen == [(n, n / 8) for n in range(4)]
    assert (summary["status"], summary["steps"]) == ("interrupted", 3)
    assert not list(tmp_path.iterdir())


def test_a_run_that_broke_off_cannot_start_over_its_own_files(tmp_path):
    with petscnet.Simulation(N=8, output=tmp_path) as run:
        with pytest.raises(ZeroDivisionError):
            run.run(lambda run: 1 / (run.step - 3))
        with pytest.raises(petscnet.InputError, match="Create a new one"):
            run.run()


def two_runs_side_by_side():
    world = MPI.COMM_WORLD
    model = "tensor" if world.rank < 2 else "vector"
    u, *_ = final_state(
        comm=world.Split(world.rank // 2), model=model, N=9, t_end=1, ksp_rtol=1e-12
    )
    return world.gather((model, u))


def test_sub_communicators():
    for model, u in on_ranks(3, two_runs_side_by_side):
        assert relative(u, final_state(model=model, N=9, t_end=1, ksp_rtol=1e-12)[0]) < 1e-9


def test_runs_in_one_process_do_not_share_options():
    with petscnet.Simulation(N=8, pc_type="sor", ksp_max_it=77), petscnet.Simulation(N=8) as plain:
        ksp = plain.ksp
        assert (ksp.getPC().getType(), ksp.max_it) == ("gamg", 400)


def test_importing_reads_no_arguments():
    script = "import petscnet; print(petscnet.simulate(N=4, t_end=1, quiet=True)['steps'])"
    result = python("-c", script, "-dt", "0.5", "-ksp_view", "-help")
    assert result.stdout == "4\n"


@pytest.mark.parametrize(
    "fault",
    [
        "run.run(lambda run: run.comm.rank == 1 and run.step == 2 and 1 / 0)",
        "run.comm.rank == 1 and 1 / 0; run.run()",
    ],
)
def test_a_fault_on_one_rank_ends_the_whole_job(fault):
    script = f"""
import petscnet, petscnet.runtime.parallel
petscnet.runtime.parallel._PATIENCE_SECONDS = 0.5
with petscnet.Simulation(N=8) as run:
    {fault}
"""
    result = python("-c", script, ranks=3, timeout=60)
    assert result.returncode in (1, 9)  # MPICH may report the SIGKILL that it sends the others
    assert result.stderr.count("error on rank 1: ZeroDivisionError") == 1


def test_one_thread_a_rank_unless_the_user_says_otherwise(monkeypatch):
    def threads():
        counts = set()
        with threadpoolctl.threadpool_limits(2), petscnet.Simulation(N=8, max_steps=0) as run:
            run.run(
                lambda _: counts.update(
                    each["num_threads"] for each in threadpoolctl.threadpool_info()
                )
            )
        return max(counts)

    for library in ("OMP", "OPENBLAS", "MKL", "BLIS"):
        monkeypatch.delenv(f"{library}_NUM_THREADS", raising=False)
    assert threads() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert threads() == 2


@pytest.mark.parametrize("scheme", ["adi", "adaptive"])
@pytest.mark.parametrize("model", ["tensor", "vector"])
def test_a_step_allocates_no_field(model, scheme):
    options = {"preset": "geometric", "rebuild_interval": 99, "ksp_rtol": 1e-8, "max_steps": 8}
    with petscnet.Simulation(N=200, model=model, scheme=scheme, **options) as run:
        try:
            run.run(lambda run: run.step == 3 and tracemalloc.start())
            assert 0 < tracemalloc.get_traced_memory()[1] < 8 * 200**2 / 2
        finally:
            tracemalloc.stop()


def test_cgroup_limits_of_both_versions_and_of_parents(tmp_path):
    for name, text in {
        "proc/self/cgroup": "0::/slurm/job\n4:memory:/old\n3:cpu:/other\n",
        "sys/fs/cgroup/slurm/job/memory.max": "max\n",
        "sys/fs/cgroup/slurm/memory.max": "1000\n",
        "sys/fs/cgroup/memory/old/memory.limit_in_bytes": "2000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(cgroup_limits(tmp_path)) == [1000, 2000]


@pytest.mark.slow
def test_kernels_compile_on_one_rank_and_then_come_from_the_cache(tmp_path):
    script = """
import petscnet
from petscnet.schemes import adi_2d as adi
with petscnet.Simulation(N=8, quiet=True) as run:
    misses = run.comm.gather(len(adi._turn.stats.cache_misses))
    misses and print(misses)
"""
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python("-c", script, ranks=3, env=env).stdout == "[1, 0, 0]\n"
    assert python("-c", script, ranks=3, env=env).stdout == "[0, 0, 0]\n"
