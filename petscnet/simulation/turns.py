"""Simulations in several threads take turns: PETSc's options and its log belong to the process."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from petscnet.runtime.errors import InputError
from petscnet.runtime.requirements import one_thread

petsc_lock = threading.RLock()
_parallel_lock = threading.RLock()


@contextmanager
def turn(comm: MPI.Comm) -> Iterator[None]:
    if MPI.Query_thread() < MPI.THREAD_SERIALIZED and not MPI.Is_thread_main():
        raise InputError(
            "MPI was started for its main thread alone. Run the simulation there, or set "
            'mpi4py.rc.thread_level = "serialized".'
        )
    is_parallel = comm.size > 1
    if is_parallel and not _parallel_lock.acquire(blocking=False):
        # The turns could fall differently on each rank, and no message can safely be sent.
        message = "two threads run parallel simulations at once. Run them one after the other."
        print(f"petscnet: error on rank {comm.rank}: {message}", file=sys.stderr, flush=True)
        comm.Abort(InputError.exit_status)
    try:
        with petsc_lock, one_thread():
            yield
    finally:
        if is_parallel:
            _parallel_lock.release()


@contextmanager
def pause() -> Iterator[None]:
    """Within a turn, let other threads have theirs."""
    petsc_lock.release()
    try:
        yield
    finally:
        petsc_lock.acquire()
