"""One job at a time in a folder, without file locks, which cluster file systems may lack."""

import json
import os
import socket
import threading
import time
import uuid
import zlib
from contextlib import suppress
from pathlib import Path

import psutil

from petscnet.errors import InputError, OutputError

HEARTBEAT_SECONDS = 10
EXPIRY_SECONDS = 300
_UNWRITTEN_SECONDS = 2  # an empty lock is being written, or its job died while writing it


class FolderLock:
    """A file that names its owner, who touches it as a heartbeat."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / ".lock"
        owner = {**_this_place(), "pid": os.getpid(), "birth": _birth(os.getpid())}
        self._content = json.dumps({**owner, "token": uuid.uuid4().hex})
        self._released = threading.Event()
        self._lost = False
        while not _create(self._path, self._content):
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
            if self._path.read_text() == self._content:
                self._path.unlink()

    def _beat(self) -> None:
        while not (self._released.wait(HEARTBEAT_SECONDS) or self._lost):
            with suppress(OSError):
                self._lost = self._path.read_text() != self._content
                os.utime(self._path)

    def _remove_if_dead(self) -> None:
        with suppress(FileNotFoundError):
            content, age = self._path.read_text(errors="replace"), _age(self._path)
            if not content and age < _UNWRITTEN_SECONDS:
                time.sleep(0.1)
                return
            self._refuse_if_alive(content, age)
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

    def _refuse_if_alive(self, content: str, age: float) -> None:
        try:
            owner = json.loads(content)
            host, pid, birth = owner["host"], owner["pid"], owner["birth"]
        except (KeyError, TypeError, ValueError):
            return
        remedy = "Wait for it to end, or choose another -output."
        if _this_place().items() <= owner.items():
            if abs(_birth(pid) - birth) < 2:
                raise InputError(
                    f"-output {self._path.parent} is in use by process {pid}. {remedy}"
                )
        elif age < EXPIRY_SECONDS:
            raise InputError(
                f"-output {self._path.parent} is in use by a job on {host}. {remedy} If that job "
                f"is dead, its lock expires in {EXPIRY_SECONDS - age:.0f} s."
            )


def _create(path: Path, content: str) -> bool:
    try:
        with path.open("x") as file:
            file.write(content)
    except FileExistsError:
        return False
    return True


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
