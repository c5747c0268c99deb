"""MPI habits that keep the ranks in agreement, so that none is ever left waiting."""

import ctypes
import functools
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from petscnet.runtime import launcher
from petscnet.runtime.errors import InputError, PetscnetError
from petscnet.runtime.mpi import MPI
from petscnet.runtime.requirements import is_missing_petsc, petsc_is_started, start_petsc

T = TypeVar("T")

_PATIENCE_SECONDS = 10.0
# What goes through mpi4py in a step, by the names of PETSc's counters. `runtime.petsc` puts PETSc's
# own in their place, so that -log_view shows it.
counters: dict[str, list[ctypes.c_double]] = {"isend_ct": [], "isend_len": [], "allreduce_ct": []}
counters |= {"irecv_ct": [], "irecv_len": []}


def count_messages(messages: float, size: float) -> None:
    """The mean of the messages that this rank has sent and received, and of their bytes in all."""
    for direction in ("isend", "irecv"):
        _count(f"{direction}_ct", messages)
        _count(f"{direction}_len", size)


def _count(name: str, amount: float) -> None:
    for counter in counters[name]:
        counter.value += amount


def total(comm: MPI.Comm, values: ArrayLike, op: MPI.Op = MPI.SUM) -> NDArray[np.float64]:
    result = np.array(values, dtype=np.float64, ndmin=1)
    comm.Allreduce(MPI.IN_PLACE, result, op)
    _count("allreduce_ct", comm.size > 1)
    return result


@contextmanager
def agreeing(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank an error that any rank meets in a block with no communication."""
    failure = None
    try:
        yield
    except PetscnetError as error:
        failure = error
    first = int(total(comm, comm.rank if failure else comm.size, MPI.MIN)[0])
    if first < comm.size:
        shared = comm.bcast(failure, first)
        raise failure if failure and comm.rank == first else shared


def on_root(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Do `task` on rank 0, and give every rank its result or its error."""
    with agreeing(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


@contextmanager
def failing_together(alarm: MPI.Comm) -> Iterator[None]:
    """Let an exception pass if every rank raises one. If not, end the job: the others would hang.

    `alarm` is a duplicate of the working communicator that carries no other traffic.
    """
    try:
        yield
    except BaseException as error:
        await_others_or_abort(alarm, error)
        raise


def await_others_or_abort(alarm: MPI.Comm, error: BaseException) -> None:
    everyone = alarm.Ibarrier()
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not everyone.Test():
        if time.monotonic() > deadline:
            message = f"petscnet: error on rank {alarm.rank}: {describe(error)}"
            print(message, file=sys.stderr, flush=True)
            alarm.Abort(getattr(error, "exit_status", 1))
        time.sleep(0.001)


def describe(error: BaseException) -> str:
    """One message for any exception. One that we did not foresee says where it arose."""
    if isinstance(error, PetscnetError) or is_missing_petsc(error):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Lower -N, or use more nodes."
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (in {place.filename}, line {place.lineno})"


@contextmanager
def node_communicator(comm: MPI.Comm) -> Iterator[MPI.Comm]:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    try:
        yield node
    finally:
        node.Free()


def in_turn(comm: MPI.Comm, task: Callable[[], None]) -> None:
    """Do `task` on rank 0, then on one rank of each node, then everywhere: it fills a cache."""
    with node_communicator(comm) as node:
        turn = 0 if comm.rank == 0 else 1 if node.rank == 0 else 2
    for now in range(3):
        if now == turn:
            task()
        done = comm.Ibarrier()
        while not done.Test():  # a spinning barrier would take cores from the compiler
            time.sleep(0.001)


@functools.cache
def speaks() -> bool:
    """Whether this process is the one that prints, even under a launcher of the wrong MPI."""
    if MPI.COMM_WORLD.size > 1 or launcher.copies() == 1:
        return MPI.COMM_WORLD.rank == 0
    return launcher.rank() == 0


def start_petsc_on(comm: MPI.Comm) -> None:
    """PETSc starts on all of its world at once. Unless that is `comm`, each rank is its own."""
    is_alone = comm.size < MPI.COMM_WORLD.size or comm.allreduce(petsc_is_started(), MPI.LOR)
    start_petsc(comm=MPI.COMM_SELF if is_alone else None)


def refuse_foreign_launcher() -> None:
    if MPI.COMM_WORLD.size == 1 and (copies := launcher.copies()) > 1:
        vendor = MPI.get_vendor()[0]
        raise InputError(
            f"the launcher started {copies} copies, and each thinks it is alone: it belongs to "
            f"another MPI than petscnet's ({vendor}). Use the mpiexec beside the petscnet command, "
            "or give srun the matching --mpi=. For a serial run, use that mpiexec with -n 1."
        )
