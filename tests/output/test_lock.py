import json
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from petscnet import InputError, OutputError
from petscnet.output import lock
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
