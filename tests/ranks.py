"""Calls a test's function on the ranks of a real mpiexec, with a time-out.

Starting a rank takes longer than most tests. So small jobs stay, asleep, for the next call.
"""

import inspect
import os
import runpy
import socket
import sys
import tempfile
import time
from contextlib import ExitStack, nullcontext, suppress
from multiprocessing.connection import Client, Connection, wait
from pathlib import Path
from unittest import mock

from tests.support import NO_PICTURES, ROOT, TIMEOUT, started

_MOST_KEPT = 4
_SERVE = "import sys; sys.path.insert(0, sys.argv[1]); import tests.ranks; tests.ranks.serve()"
_jobs = {}


def on_ranks(ranks, function, *arguments, timeout=TIMEOUT):
    """Call a top-level function of a test module on each rank, and return rank 0's result.

    The function must undo what it changes in its process.
    """
    job = _jobs.pop(ranks, None) or _Job(ranks)
    with ExitStack() as ending:
        ending.callback(job.close)
        result = job.call(function, arguments, timeout)
        if ranks <= _MOST_KEPT:
            _jobs[ranks] = job
            ending.pop_all()
    return result


def end_jobs():
    while _jobs:
        _jobs.popitem()[1].close()


class _Job:
    def __init__(self, ranks):
        with ExitStack() as held:
            folder = held.enter_context(tempfile.TemporaryDirectory())
            self._log = Path(folder, "log")
            log = held.enter_context(self._log.open("w"))
            listener = held.enter_context(socket.socket(socket.AF_UNIX))
            listener.bind(address := f"{folder}/socket")
            listener.listen(ranks)
            words = ("-m", "mpi4py", "-c", _SERVE, ROOT, address)
            self._process = held.enter_context(started(*words, ranks=ranks, stdout=log, stderr=log))
            self._deadline, self._pipes = time.monotonic() + TIMEOUT, []
            for _ in range(ranks):
                self._wait_for(listener)
                self._pipes.append(held.enter_context(Connection(listener.accept()[0].detach())))
            self.close = held.pop_all().close

    def call(self, function, arguments, timeout):
        self._deadline = time.monotonic() + timeout
        where = (inspect.getfile(inspect.unwrap(function)), function.__name__)
        for pipe in self._pipes:
            pipe.send((*where, arguments, os.getcwd(), NO_PICTURES in os.environ))
        return dict(map(self._answer, self._pipes))[0]

    def _answer(self, pipe):
        self._wait_for(pipe)
        with suppress(EOFError, ConnectionError):
            return pipe.recv()
        self._process.wait(TIMEOUT)
        raise AssertionError(self._log.read_text())

    def _wait_for(self, source):
        while not wait([source], timeout=0.5):
            assert self._process.poll() is None, self._log.read_text()
            assert time.monotonic() < self._deadline, "timed out\n" + self._log.read_text()


def serve():
    """A rank's side. Under `python -m mpi4py` an exception ends the whole job."""
    from mpi4py import MPI

    with Client(sys.argv[2]) as pipe:
        while True:
            module, name, arguments, folder, skips_pictures = pipe.recv()
            os.chdir(folder)
            function = runpy.run_path(module)[name]
            skipping = mock.patch("petscnet.simulation.recorder.save_picture", lambda *_: None)
            with skipping if skips_pictures else nullcontext():
                result = function(*arguments)
            pipe.send((MPI.COMM_WORLD.rank, None if MPI.COMM_WORLD.rank else result))
