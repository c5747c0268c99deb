import json
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from petscnet import InputError, OutputError
from petscnet.store import lock
from tests.support import wait_until


def lock_from_elsewhere(folder, age):
    (folder / ".lock").write_text(json.dumps({"host": "node17", "pid": 1, "birth": 0}))
    os.utime(folder / ".lock", (time.time() - age,) * 2)


def test_another_hosts_lock_holds_until_its_heartbeat_expires(tmp_path):
    lock_from_elsewhere(tmp_path, lock.EXPIRY_SECONDS - 60)
    with pytest.raises(InputError, match=r"a job on node17.*expires in (60|59) s"):
        lock.FolderLock(tmp_path)
    lock_from_elsewhere(tmp_path, lock.EXPIRY_SECONDS + 1)
    lock.FolderLock(tmp_path).release()
    assert not list(tmp_path.iterdir())


def test_of_many_jobs_that_find_a_dead_lock_one_wins(tmp_path):
    lock_from_elsewhere(tmp_path, 1e4)
    with ThreadPoolExecutor(8) as pool:
        attempts = [pool.submit(lock.FolderLock, tmp_path) for _ in range(8)]
    (winner,) = [each.result() for each in attempts if not isinstance(each.exception(), InputError)]
    winner.release()


def test_the_heart_beats_and_notices_a_takeover(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.01)
    held = lock.FolderLock(tmp_path)
    os.utime(tmp_path / ".lock", (0, 0))
    wait_until(lambda: (tmp_path / ".lock").stat().st_mtime > 0, 10)
    lock_from_elsewhere(tmp_path, 0)
    wait_until(lambda: held._lost, 10)
    with pytest.raises(OutputError, match="taken over"):
        held.check()
    held.release()
    assert "node17" in (tmp_path / ".lock").read_text()


def start_of_job(monkeypatch, host, cluster, job, restarts):
    monkeypatch.setattr(lock.socket, "gethostname", lambda: host)
    for name, value in {"CLUSTER_NAME": cluster, "JOB_ID": job, "RESTART_COUNT": restarts}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)


@pytest.mark.parametrize(
    ("first", "second", "takes_over"),
    [
        (("c", "7", ""), ("c", "7", "1"), True),
        (("c", "7", "9"), ("c", "7", "10"), True),
        (("c", "7", "1"), ("c", "7", "1"), False),
        (("c", "7", "2"), ("c", "7", "1"), False),
        (("c", "7", ""), ("c", "8", "1"), False),
        (("c", "7", ""), ("d", "7", "1"), False),
        (("", "", ""), ("", "", "1"), False),
    ],
)
def test_only_a_later_start_of_the_same_job_takes_over(
    tmp_path, monkeypatch, first, second, takes_over
):
    start_of_job(monkeypatch, "node1", *first)
    held = lock.FolderLock(tmp_path)
    start_of_job(monkeypatch, "node2", *second)
    if takes_over:
        lock.FolderLock(tmp_path).release()
    else:
        with pytest.raises(InputError, match="a job on node1"):
            lock.FolderLock(tmp_path)
    held.release()


def test_a_lock_that_reads_as_zeros_for_a_moment_is_not_removed(tmp_path, monkeypatch):
    (tmp_path / ".lock").write_bytes(bytes(60))
    monkeypatch.setattr(lock, "_UNWRITTEN_SECONDS", 1000)
    monkeypatch.setattr(lock.time, "sleep", lambda seconds: lock_from_elsewhere(tmp_path, 0))
    with pytest.raises(InputError, match="a job on node17"):
        lock.FolderLock(tmp_path)
