"""Jobs across hosts that share nothing but their files."""

import csv
import os
import re
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import petscnet
from tests.deployment.hosts import Hosts, obstacle
from tests.faults import failing, on_file
from tests.support import kill, read_fields, read_summary, relative, wait_until

pytestmark = pytest.mark.slow

LEAF = {"preset": "fast", "N": "110,120", "D": 0.02, "noise": 0.1, "t_end": 3, "quiet": True}
LEAF |= {"domain": "0.47-hypot(x-0.5,y-0.5)", "inlet": "0.5,0.1"}
WORDS = [word for name, value in LEAF.items() for word in (f"-{name}", value)]
FIRST, OTHER = {"a": 2, "b": 1}, {"c": 1, "d": 2}
STALLING_STEP = 40


@pytest.fixture(scope="module")
def new_hosts(require, tmp_path_factory):
    require(ip="iproute2")
    if reason := obstacle():
        pytest.skip(reason)
    petscnet.simulate(**LEAF, max_steps=0)  # the hosts' caches are copies of this machine's
    return lambda: Hosts(tmp_path_factory.mktemp("hosts"), "abcd")


@pytest.fixture
def hosts(new_hosts):
    with new_hosts() as hosts:
        yield hosts


@pytest.fixture(scope="module")
def unbroken(new_hosts, tmp_path_factory):
    with new_hosts() as hosts:
        run(hosts, FIRST, *WORDS, "-output", folder := tmp_path_factory.mktemp("unbroken"))
    return folder


def run(hosts, ranks, *words, status=0, **how):
    return ended(hosts.start(ranks, "-m", "petscnet", *words, **how), status)


def ended(job, status=0):
    said, _ = job.communicate(timeout=600)
    assert job.returncode == status, said
    return said


def slurm(restarts):
    return ["SLURM_JOB_ID=7", f"SLURM_RESTART_COUNT={restarts}"]


def assert_same_bits(folder, other):
    assert (folder / "history.csv").read_text() == (other / "history.csv").read_text()
    assert np.array_equal(*(read_fields(each / "final.h5")[0] for each in (folder, other)))


def stall(folder, place, interval):
    """A run whose last rank waits, in a step or amid a checkpoint, while a file says so."""

    def wait(call=lambda: None, *arguments):
        if run.step == STALLING_STEP and run.comm.rank == run.comm.size - 1:
            (flag := Path(folder, "stalled")).touch()
            wait_until(lambda: not flag.exists())
        return call(*arguments)

    def step(run):
        time.sleep(0.05 * bool(interval))
        if place == "step":
            wait()

    output = {"checkpoint_interval": interval, "io_hints": "cb_buffer_size=4096", "output": folder}
    writes = failing(["pwrite"] * (place != "step"), wait, times=np.inf, when=on_file("checkpoint"))
    with petscnet.Simulation(**LEAF, **output) as run, writes:
        run.run(step)


def stalled(hosts, folder, place="step", interval=0, **how):
    call = f"from {__name__} import stall; stall({str(folder)!r}, {place!r}, {interval})"
    job = hosts.start(FIRST, "-c", call, **how)
    wait_until(lambda: (folder / "stalled").exists() or job.poll() is not None)
    assert job.poll() is None, job.stdout.read()
    return job


def test_a_run_is_that_of_one_process(unbroken, tmp_path):
    summary = petscnet.simulate(**LEAF, output=tmp_path)
    assert read_summary(unbroken)["ranks"] == 3 and summary["steps"] > 2 * STALLING_STEP
    assert read_summary(unbroken)["energy"] == pytest.approx(summary["energy"], rel=1e-4)
    assert relative(*(read_fields(each / "final.h5")[0] for each in (unbroken, tmp_path))) < 0.01


def test_gamg_and_three_dimensions_on_four_hosts(hosts, tmp_path):
    cube = {"N": 13, "dim": 3, "max_steps": 5, "ksp_rtol": 1e-10}
    energy = petscnet.simulate(**cube)["energy"]
    words = [word for name, value in cube.items() for word in (f"-{name}", value)]
    run(hosts, dict.fromkeys("abcd", 2), *words, "-output", tmp_path)
    assert read_summary(tmp_path)["energy"] == pytest.approx(energy, rel=1e-8)


def test_a_cold_cache_on_one_host(hosts, unbroken, tmp_path):
    shutil.rmtree(hosts.cache("b"))
    run(hosts, FIRST, *WORDS, "-output", tmp_path)
    assert len(list(hosts.cache("b").iterdir())) > 10
    assert_same_bits(tmp_path, unbroken)


def test_a_signal_on_one_host_and_a_resume_on_others(hosts, unbroken, tmp_path):
    job = hosts.start(FIRST, "-m", "petscnet", *WORDS, "-output", tmp_path)
    wait_until(lambda: (tmp_path / "snapshots/000000000.h5").exists())
    hosts.processes("b")[0].send_signal(signal.SIGUSR1)
    ended(job, 75)
    assert read_summary(tmp_path)["cause"] == "SIGUSR1"
    run(hosts, OTHER, "-resume", "-output", tmp_path)
    assert_same_bits(tmp_path, unbroken)


def test_the_lock_keeps_other_hosts_out_until_it_expires(hosts, unbroken, tmp_path):
    job, resume = stalled(hosts, tmp_path), ("-resume", "-output", tmp_path)
    assert "in use by a job on a" in run(hosts, OTHER, *resume, status=2)
    hosts.kill("a")
    kill(job)
    assert "its lock expires in" in run(hosts, OTHER, *resume, status=2)
    os.utime(tmp_path / ".lock", (0, time.time() - 301))
    run(hosts, OTHER, *resume, "-checkpoint_interval", 999)
    assert_same_bits(tmp_path, unbroken)


def test_a_folder_of_one_host_is_refused(hosts):
    assert "on b, does not see the folder" in run(
        hosts, FIRST, *WORDS, "-output", "/dev/shm/run", status=2
    )


@pytest.mark.parametrize(
    ("fate", "victim", "place", "interval"),
    [
        ("kill", "b", "step", 0.5),
        ("kill", "a", "checkpoint", 0),
        ("kill", "b", "checkpoint", 0),
        ("cut_off", "a", "step", 0.5),
        ("cut_off", "b", "checkpoint", 0),
    ],
)
def test_a_lost_host_costs_one_interval(hosts, unbroken, tmp_path, fate, victim, place, interval):
    """The job is requeued, while what is left of its first start may still be waiting."""
    stalled(hosts, tmp_path, place, interval, variables=slurm(0))
    assert bool(list(tmp_path.glob(".checkpoint*"))) == (place == "checkpoint")
    getattr(hosts, fate)(victim)
    (tmp_path / "stalled").unlink()
    resume = ("-resume", "-checkpoint_interval", 999, "-output", tmp_path)
    said = run(hosts, OTHER, *resume, variables=slurm(1))
    (step,) = map(int, re.findall(r"Resuming at step (\d+)", said))
    assert 0 <= STALLING_STEP - step <= max(interval / 0.05, 1)
    assert_same_bits(tmp_path, unbroken)
    assert not list(tmp_path.glob(".*"))


def test_groups_that_span_hosts(hosts, tmp_path):
    sweep = ("study", "sweep", *WORDS, "-t_end", 0.2, "-vary", "c", 4, 5, 6)
    run(hosts, {"a": 1, "b": 2, "c": 1}, *sweep, "-groups", 2, "-output", tmp_path)
    with open(tmp_path / "sweep.csv") as file:
        rows = list(csv.DictReader(file))
    assert [read_summary(each)["ranks"] for each in tmp_path.glob("runs/*")] == [2] * 3
    for row in rows:
        alone = petscnet.simulate(**LEAF | {"t_end": 0.2, "c": row["c"]})
        assert float(row["energy"]) == pytest.approx(alone["energy"], rel=1e-3)
