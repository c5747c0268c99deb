"""One job at a time in a folder, without file locks, which cluster file systems may lack."""

import json
import os
import socket
import threading
import time
import uuid
import zlib
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import psutil

from petscnet.runtime.errors import InputError, OutputError
from petscnet.store.atomic import discard
from petscnet.store.checked import CheckedFile

HEARTBEAT_SECONDS = 10
EXPIRY_SECONDS = 300
_UNWRITTEN_SECONDS = 2  # a lock with no owner is being written, or its job died meanwhile
_APPEARING_SECONDS = 3  # for a new lock to show on other nodes
_NAME = ".lock"


class FolderLock:
    """A file that names its owner, who touches it as a heartbeat."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / _NAME
        owner = {**_this_place(), **_this_job(), "pid": os.getpid(), "birth": _birth(os.getpid())}
        self.content = json.dumps({**owner, "token": uuid.uuid4().hex})
        self._released = threading.Event()
        self._lost = False
        while not _create(self._path, self.content):
            self._remove_if_dead()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def check(self) -> None:
        if self._lost:
            raise OutputError(
                f"another job has taken over -output {self._path.parent}, after this one stood "
                "still for too long. Let that job go on."
            )

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            if self._path.read_text(errors="replace") == self.content:
                self._path.unlink()

    def _beat(self) -> None:
        while not (self._released.wait(HEARTBEAT_SECONDS) or self._lost):
            with suppress(OSError):
                content = self._path.read_text(errors="replace")
                self._lost = content != self.content and _owner(content) is not None
                os.utime(self._path)

    def _remove_if_dead(self) -> None:
        with suppress(FileNotFoundError):
            content, age = self._path.read_text(errors="replace"), _age(self._path)
            if owner := _owner(content):
                self._refuse_if_alive(owner, age)
            elif abs(age) < _UNWRITTEN_SECONDS:
                time.sleep(0.1)
                return
            # Of several jobs that find the same dead lock, only one may remove it.
            claim = self._path.with_name(f".lock-{zlib.crc32(content.encode()):x}")
            if _create(claim, ""):
                try:
                    if self._path.read_text(errors="replace") == content:
                        self._path.unlink()
                finally:
                    claim.unlink()
            elif _age(claim) > _UNWRITTEN_SECONDS:
                claim.unlink()
            else:
                time.sleep(0.1)

    def _refuse_if_alive(self, owner: dict[str, Any], age: float) -> None:
        host, pid, birth = owner["host"], owner["pid"], owner["birth"]
        remedy = "Wait for it to end, or choose another -output."
        if _this_place().items() <= owner.items():
            if abs(_birth(pid) - birth) < 2:
                raise InputError(
                    f"-output {self._path.parent} is in use by process {pid}. {remedy}"
                )
        elif age < EXPIRY_SECONDS and not _is_earlier_start(owner):
            raise InputError(
                f"-output {self._path.parent} is in use by a job on {host}. {remedy} If that job "
                f"is dead, its lock expires in {EXPIRY_SECONDS - age:.0f} s."
            )


def shows_lock(folder: Path, content: str) -> bool:
    """Whether this process finds the lock that another has just taken, and so the same folder."""
    deadline = time.monotonic() + _APPEARING_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError):
            if (folder / _NAME).read_text(errors="replace") == content:
                return True
        for each in (folder.parent, folder):  # opening a folder makes NFS forget what it lacked
            with suppress(OSError):
                os.close(os.open(each, os.O_RDONLY))
        time.sleep(0.1)
    return False


def _create(path: Path, content: str) -> bool:
    try:
        file = CheckedFile(path, create=True)
    except FileExistsError:
        return False
    try:
        with closing(file):
            file.write(0, content.encode())
            file.sync()
            if content:
                file.verify()
    except OSError:
        discard(path)
        raise
    return True


def _owner(content: str) -> dict[str, Any] | None:
    with suppress(AttributeError, ValueError):
        if (owner := json.loads(content)).keys() >= {"host", "pid", "birth"}:
            return dict(owner)
    return None


def _this_job() -> dict[str, Any]:
    """A Slurm job keeps its number when it is requeued, and counts its restarts."""
    if not (number := os.environ.get("SLURM_JOB_ID")):
        return {}
    restarts = os.environ.get("SLURM_RESTART_COUNT", "")
    job = [os.environ.get("SLURM_CLUSTER_NAME", ""), number]
    return {"job": job, "restarts": int(restarts) if restarts.isdecimal() else 0}


def _is_earlier_start(owner: dict[str, Any]) -> bool:
    """Of this job, which Slurm has then ended. Two steps of one start are still rivals."""
    now = _this_job()
    return bool(now) and owner.get("job") == now["job"] and owner["restarts"] < now["restarts"]


def _age(path: Path) -> float:
    return time.time() - path.stat().st_mtime


def _this_place() -> dict[str, str]:
    """Where a process number means something: containers on one host number their own."""
    namespace = Path("/proc/self/ns/pid")
    numbering = os.readlink(namespace) if namespace.exists() else ""
    return {"host": socket.gethostname(), "namespace": numbering}


def _birth(pid: int) -> float:
    """Seconds from boot to a live process's start, which tells it from a later namesake."""
    try:
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return process.create_time() - psutil.boot_time()
    except psutil.Error:
        pass
    return -1e9
