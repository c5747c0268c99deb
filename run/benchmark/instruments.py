"""Timers and counters, slipped around the package's kernels and messages."""

import collections
import inspect
import sys
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from mpi4py import MPI

from petscnet.runtime.petsc import PETSc, event

_STAGES = ("Main Stage", "Assembly", "Pressure", "ADI", "Output")
_EVENTS = (*_STAGES[1:], "PressureGuess", "Reaction", "Energy", "MatMult", "GhostExchange")
# How often a kernel passes over an array, by the parameter's name or by its full name, if not once.
_WRITTEN = ("out", "values", "xy", "yx", "x", "work", "pivots", "force", "decay", "factor.links")
_ONLY_READ = ("finish.xy", "residual.x", "keep_inside.x")
_ENDS_ONLY = ("y", "reciprocal")
_PASSES = dict.fromkeys(_WRITTEN, 2) | dict.fromkeys(_ONLY_READ, 1) | dict.fromkeys(_ENDS_ONLY, 0)

_counts: collections.Counter[str] = collections.Counter(messages=0, bytes=0, reductions=0)


def logged(quantity: str) -> collections.Counter[str]:
    """One column of -log_view so far, for each event, over all stages."""
    stages = [0, *(PETSc.Log.Stage(name).id for name in _STAGES[1:])]
    totals = {
        name: sum(event(name).getPerfInfo(stage)[quantity] for stage in stages) for name in _EVENTS
    }
    return collections.Counter(totals)


def time_kernels() -> dict[str, list[float]]:
    """From now on, add up each kernel's seconds, and its arrays' bytes: twice if it writes them."""
    totals: dict[str, list[float]] = collections.defaultdict(lambda: [0.0, 0.0])

    def timed(label: str, kernel: Any) -> Callable[..., Any]:
        names = inspect.signature(kernel.py_func).parameters
        passes = [_PASSES.get(f"{kernel.__name__}.{name}", _PASSES.get(name, 1)) for name in names]

        def call(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = kernel(*arguments)
            totals[label][0] += time.perf_counter() - started
            sizes = (getattr(each, "nbytes", 0) for each in arguments)
            totals[label][1] += sum(map(int.__mul__, passes, sizes))
            return result

        return call

    for name, module in list(sys.modules.items()):
        if name.startswith("petscnet."):
            for function, kernel in list(vars(module).items()):
                if isinstance(kernel, numba.core.dispatcher.Dispatcher) and not kernel._can_compile:
                    label = f"{name.rpartition('.')[2].removesuffix('_2d')}.{function}"
                    setattr(module, function, timed(label, kernel))
    return totals


def traffic() -> dict[str, float]:
    """What this rank has sent so far. PETSc books half of a message to each of its two ends."""
    columns = {"messages": "numMessages", "bytes": "messageLength", "reductions": "numReductions"}
    return {name: _counts[name] + logged(column)["Pressure"] for name, column in columns.items()}


class CountingComm(MPI.Intracomm):
    """Counts what goes through mpi4py, which PETSc's log does not see."""

    __module__ = "mpi4py.MPI"  # petsc4py knows a communicator by this

    def Dup(self, *arguments: Any) -> "CountingComm":
        return CountingComm(MPI.Intracomm.Dup(self, *arguments))

    def Split(self, *arguments: Any) -> "CountingComm":
        return CountingComm(MPI.Intracomm.Split(self, *arguments))

    def Allreduce(self, *arguments: Any) -> None:
        _counts["reductions"] += 1
        MPI.Intracomm.Allreduce(self, *arguments)

    def allreduce(self, *arguments: Any) -> Any:
        _counts["reductions"] += 1
        return MPI.Intracomm.allreduce(self, *arguments)

    def Alltoall(self, sent: np.ndarray, received: np.ndarray) -> None:
        _counts.update(messages=self.size - 1, bytes=sent[1:].nbytes)
        MPI.Intracomm.Alltoall(self, sent, received)

    def Send(self, sent: np.ndarray, *arguments: Any) -> None:
        _counts.update(messages=1, bytes=sent.nbytes)
        MPI.Intracomm.Send(self, sent, *arguments)

    def Isend(self, sent: Any, *arguments: Any) -> MPI.Request:
        _counts.update(messages=1, bytes=sent[2].Get_size())  # a halo's [array, 1, datatype]
        return MPI.Intracomm.Isend(self, sent, *arguments)
