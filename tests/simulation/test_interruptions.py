"""Signals, the clock, and full disks, on real processes."""

import json
import os
import resource
import signal
import subprocess
from xml.etree import ElementTree

import numpy as np
import psutil
import pytest

import petscnet
from tests.support import (
    TIMEOUT,
    command,
    read_fields,
    read_history,
    read_summary,
    slow,
    started,
    wait_for_steps,
    wait_until,
)

ENDLESS = ("-m", "petscnet", "-N", 12, "-t_end", 1e6, "-snapshot_interval", 0)


def ranks_of(launcher):
    family = psutil.Process(launcher.pid).children(recursive=True)
    return [each for each in family if "petscnet" in each.cmdline() and "python" in each.name()]


def assert_interrupted(folder, cause):
    summary = read_summary(folder)
    assert (summary["status"], summary["cause"]) == ("interrupted", cause)
    assert read_fields(folder / "checkpoint.h5")[1]["step"] == read_history(folder)["step"][-1]
    assert not (folder / "final.h5").exists()
    more = summary["steps"] + 2
    assert petscnet.simulate(resume=True, output=folder, max_steps=more)["steps"] == more


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("SIGTERM", "all"),
        ("SIGTERM", "one"),
        slow("SIGINT", "one"),
        ("SIGUSR1", "one"),
        ("SIGUSR1", "launcher"),
    ],
)
def test_a_signal_checkpoints_and_exits_75(tmp_path, name, target):
    with started(*ENDLESS, "-output", tmp_path, ranks=2) as job:
        wait_for_steps(tmp_path, 3)
        for each in {"all": ranks_of(job), "one": ranks_of(job)[-1:], "launcher": [job]}[target]:
            each.send_signal(getattr(signal, name))
        assert job.wait(TIMEOUT) == 75
    assert_interrupted(tmp_path, name)


def test_walltime(tmp_path):
    command(*ENDLESS[2:], "-walltime", "0:03", "-output", tmp_path, ranks=2, status=75)
    assert "walltime" not in (tmp_path / "options.opts").read_text()
    assert_interrupted(tmp_path, "-walltime")


def test_a_second_job_is_refused_until_the_first_is_dead(tmp_path):
    with started(*ENDLESS, "-checkpoint_interval", 0, "-output", tmp_path) as job:
        wait_for_steps(tmp_path, 3)
        for way in ({"resume": True}, {"overwrite": True}):
            with pytest.raises(petscnet.InputError, match=f"in use by process {job.pid}"):
                petscnet.simulate(output=tmp_path, **way)
        wait_until(lambda: (tmp_path / "checkpoint.previous.h5").exists())
        assert np.isfinite(read_fields(tmp_path / "checkpoint.previous.h5")[0]).all()
    assert (tmp_path / ".lock").exists()
    assert petscnet.simulate(output=tmp_path, resume=True, max_steps=0)["steps"] >= 2


def assert_whole_or_absent(folder):
    for file in folder.rglob("*.h5"):
        assert read_fields(file)[0][0].all(), file
    if (folder / "summary.json").exists():
        json.loads((folder / "summary.json").read_text())
    if (folder / "fields.xdmf").exists():
        for item in ElementTree.parse(folder / "fields.xdmf").iterfind(
            ".//DataItem[@Format='HDF']"
        ):
            assert (folder / item.text.partition(":")[0]).exists()


def test_a_write_that_is_refused_leaves_the_earlier_checkpoint(tmp_path):
    petscnet.simulate(N=64, max_steps=2, output=tmp_path)
    before = (tmp_path / "checkpoint.h5").read_bytes()
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, usual[1]))
    try:
        with pytest.raises(petscnet.OutputError, match=r"checkpoint\.h5: File too large.*-output"):
            petscnet.simulate(resume=True, max_steps=4, output=tmp_path, quiet=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert (tmp_path / "checkpoint.h5").read_bytes() == before
    assert read_summary(tmp_path)["status"] == "failed"
    assert petscnet.simulate(resume=True, max_steps=4, output=tmp_path)["steps"] == 4


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=1500k", "tmpfs", tmp_path]
    if os.geteuid() != 0 or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_full_disk_and_then_a_read_only_one(small_disk):
    words = ["-N", 64, "-snapshot_interval", 0.03, "-checkpoint_interval", 0, "-output", small_disk]
    assert "No space left on device" in command(*words, ranks=3, status=1).stderr
    assert_whole_or_absent(small_disk)
    assert read_fields(small_disk / "checkpoint.h5")[1]["step"] > 0
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    assert "Read-only file system" in command(*words, "-resume", ranks=2, status=1).stderr


def test_an_output_that_is_a_file_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(petscnet.InputError, match="is a file"):
        petscnet.simulate(N=8, output=tmp_path / "file/run")
