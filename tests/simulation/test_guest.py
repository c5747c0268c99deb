"""petscnet inside another program: its threads, locale, streams and signals."""

import io
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

import petscnet
from petscnet.simulation import recorder
from tests.support import python, read_fields, read_history, started

RUN = {"N": 12, "t_end": 0.5, "quiet": True}


def outcome(**options):
    summary = petscnet.simulate(**RUN | options)
    return summary["energy"], summary["iterations"]


def test_threads_keep_their_own_options():
    cases = [{"ksp_rtol": 0.5}, {}, {"pc_type": "sor"}, {"preset": "fast"}] * 2
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda options: outcome(**options), cases))
    assert together == [outcome(**options) for options in cases]


def blas_threads():
    pools = threadpoolctl.threadpool_info()
    return max(pool["num_threads"] for pool in pools if pool["user_api"] == "blas")


def in_a_thread(task):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(task).result()


@pytest.fixture
def two_blas_threads(monkeypatch):
    """Set from a thread that then ends, so that nobody owns the setting."""
    for library in ("OMP", "OPENBLAS", "MKL", "BLIS"):
        monkeypatch.delenv(f"{library}_NUM_THREADS", raising=False)
    limit = in_a_thread(lambda: threadpoolctl.threadpool_limits(2, user_api="blas"))
    yield in_a_thread(blas_threads)
    in_a_thread(limit.restore_original_limits)


def test_blas_has_one_thread_in_any_threads_run_and_is_given_back(two_blas_threads):
    def during_a_run():
        with petscnet.Simulation(**RUN) as run:
            run.run(lambda _: seen.add(blas_threads()))

    def under_the_hosts_limit():
        with threadpoolctl.threadpool_limits(1):
            return blas_threads()

    seen = set()
    during_a_run()
    in_a_thread(during_a_run)
    assert seen == {1}
    assert in_a_thread(blas_threads) == two_blas_threads
    assert in_a_thread(under_the_hosts_limit) == 1


def test_blas_keeps_one_thread_until_the_last_of_overlapping_runs_ends(two_blas_threads):
    second_began, first_ended, seen = threading.Event(), threading.Event(), set()

    def second(_):
        second_began.set()
        assert first_ended.wait(60)
        seen.add(blas_threads())

    def first(run):
        if run.step == 0:
            later.append(pool.submit(lambda: petscnet.Simulation(**RUN).run(second)))
            assert second_began.wait(60)

    with ThreadPoolExecutor(1) as pool, petscnet.Simulation(**RUN) as run:
        later = []
        run.run(first)
        first_ended.set()
        later[0].result()
    assert seen == {1}
    assert in_a_thread(blas_threads) == two_blas_threads


def test_a_callback_may_wait_for_another_threads_run():
    meeting = threading.Barrier(2, timeout=60)

    def in_step(rtol):
        with petscnet.Simulation(**RUN, ksp_rtol=rtol) as run:
            return run.run(lambda run: meeting.wait())["energy"]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(in_step, (0.5, 1e-9))) == [outcome(ksp_rtol=r)[0] for r in (0.5, 1e-9)]


def test_a_field_function_may_run_a_simulation_of_its_own():
    inner = []
    outcome(
        source=lambda x, y: inner.append(outcome(max_steps=1)) or x,
        ksp_rtol=0.5,
        N=256,
        t_end=0,
        preset="geometric",
    )
    assert set(inner) == {outcome(max_steps=1)}


def test_parallel_runs_in_two_threads_end_the_job():
    script = """
import threading, petscnet
def another(run):
    thread = threading.Thread(target=petscnet.Simulation, kwargs={"N": 8})
    thread.start()
    thread.join()
petscnet.Simulation(N=8).run(another)
"""
    result = python("-c", script, ranks=2, timeout=60)
    assert result.returncode != 0 and "one after the other" in result.stderr


@pytest.mark.skipif(not shutil.which("localedef"), reason="needs glibc's localedef")
def test_a_locale_with_a_decimal_comma(tmp_path):
    (tmp_path / "source").write_text(
        'LC_NUMERIC\ndecimal_point ","\nthousands_sep ""\ngrouping -1\nEND LC_NUMERIC\n'
    )
    subprocess.run(
        ["localedef", "-c", "-i", "source", "./comma"], cwd=tmp_path, capture_output=True
    )
    if not (tmp_path / "comma/LC_NUMERIC").exists():
        pytest.skip("localedef lacks its character maps")
    script = f"""
import locale, petscnet
locale.setlocale(locale.LC_NUMERIC, "comma")
print(petscnet.simulate(**{RUN})["energy"], locale.str(0.5))
"""
    result = python("-c", script, env={"LOCPATH": str(tmp_path)})
    assert result.stdout == f"{outcome()[0]} 0,5\n"


def test_any_standard_output_will_do(monkeypatch):
    closed, plain = io.StringIO(), io.TextIOWrapper(io.BytesIO(), "ascii")
    closed.close()
    expected = outcome()
    for stream in (None, closed, plain):
        monkeypatch.setattr(sys, "stdout", stream)
        assert outcome(quiet=False) == expected
    assert b"12?12 cells" in plain.buffer.getvalue()


def test_petsc_prints_into_no_file_when_the_streams_are_closed(tmp_path):
    words = ["-N", 8, "-t_end", 1, "-ksp_monitor", "-output", tmp_path]
    assert python("-m", "petscnet", *words, preexec_fn=lambda: os.closerange(0, 3)).returncode == 0
    assert len(read_history(tmp_path)["step"]) == 9


@pytest.mark.parametrize(
    "words",
    [
        ("-m", "petscnet", "-help"),
        ("-m", "petscnet", "-N", 8, "-t_end", 1, "-ksp_monitor", "-log_view"),
        ("-c", "import petscnet; petscnet.simulate(N=8, t_end=1)"),
    ],
)
def test_a_pipe_that_nobody_reads(words, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with started(*words, stdout=writer, cwd=tmp_path) as process:
        os.close(writer)
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0 and "rror" not in errors


def test_a_notebook_cell_can_run_twice_without_close(tmp_path):
    def create():
        return petscnet.Simulation(**RUN, output=tmp_path, overwrite=True)

    first = create()
    assert first.run()["status"] == "finished"
    create()  # and dropped
    waiting = create()
    with pytest.raises(petscnet.InputError, match=r"of this process\. Call its close\(\)"):
        create()
    first.close()
    assert waiting.run()["status"] == "finished"


def interrupt(number):
    with petscnet.Simulation(**RUN) as run:
        return run.run(lambda run: signal.raise_signal(number))["status"]


@pytest.mark.parametrize(
    ("number", "ending"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_the_run_after_a_signal_ends_the_script(number, ending, monkeypatch):
    with petscnet.Simulation(**RUN) as prepared:
        for next_run in (outcome, prepared.run):
            assert interrupt(number) == "interrupted"
            with pytest.raises(ending):
                next_run()
        monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
        assert interrupt(number) == "interrupted"
        assert prepared.run()["status"] == "finished"


def test_a_signal_to_one_rank_ends_the_sweep_on_all():
    script = """
import signal, petscnet
for gamma in (0.6, 0.7):
    with petscnet.Simulation(N=8, gamma=gamma, quiet=True) as run:
        summary = run.run(lambda run: run.comm.rank and signal.raise_signal(signal.SIGTERM))
        run.comm.rank or print(summary["status"], flush=True)
"""
    result = python("-c", script, ranks=2, timeout=60)
    assert (result.returncode, result.stdout) == (143, "interrupted\n")


def test_walltime_measures_a_checkpoint_before_it_stops_for_one(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_SLOW_DISK", 1e-3)
    assert petscnet.simulate(**RUN, walltime="10:00:00", output=tmp_path)["status"] == "finished"
    assert read_fields(tmp_path / "checkpoint.previous.h5")[1]["step"] == 1


def test_the_command_asks_for_funneled_threads():
    script = """
import sys, petscnet.cli
sys.argv = ["petscnet", "-help"]
petscnet.cli.main()
from mpi4py import MPI
sys.exit(MPI.Query_thread() != MPI.THREAD_FUNNELED)
"""
    assert python("-c", script).returncode == 0
