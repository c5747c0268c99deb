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
# The arrays that a kernel writes, by the parameter's name alone or with the kernel's.
_WRITTEN = ("out", "values", "xy", "yx", "work", "pivots", "change", "smooth.x", "interpolate.x")
_WRITTEN += ("eliminate.y", "eliminate.q", "substitute.y", "factor.LU", "weigh.P", "_outer.C")
_WRITTEN += ("_advance.p", "_advance.r", "_turn.direction", "_settle.pressure", "latest")
_WRITTEN += ("increment",)
_UNTOUCHED = ("describe_ends.y", "describe_ends.q", "attach_ends.y", "attach_ends.q", "residual.LU")
_PASSES = dict.fromkeys(_WRITTEN, 2) | dict.fromkeys(_UNTOUCHED, 0) | {"finish.xy": 1}

_counts: collections.Counter[str] = collections.Counter()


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
            totals[label][1] += sum(map(int.__mul__, passes, map(_size, arguments)))
            return result

        return call

    for name, module in list(sys.modules.items()):
        if name.startswith("petscnet."):
            for function, kernel in list(vars(module).items()):
                if isinstance(kernel, numba.core.dispatcher.Dispatcher) and not kernel._can_compile:
                    label = f"{name.rpartition('.')[2].removesuffix('_2d')}.{function}"
                    setattr(module, function, timed(label, kernel))
    return totals


def _size(argument: Any) -> int:
    if hasattr(argument, "_fields"):
        return sum(map(_size, argument))
    return getattr(argument, "nbytes", 0)


def traffic() -> dict[str, float]:
    """What this rank has sent so far. PETSc books half of a message to each of its two ends."""
    columns = {"messages": "numMessages", "bytes": "messageLength", "reductions": "numReductions"}
    counts = {name: _counts[name] + logged(column)["Pressure"] for name, column in columns.items()}
    return counts | {"lines": _counts["lines"]}


class CountingComm(MPI.Intracomm):
    """Counts what goes through mpi4py, which PETSc's log does not see."""

    __module__ = "mpi4py.MPI"  # petsc4py knows a communicator by this
    is_line = False

    def Dup(self, *arguments: Any) -> "CountingComm":
        return CountingComm(MPI.Intracomm.Dup(self, *arguments))

    def Split(self, *arguments: Any) -> "CountingComm":
        line = CountingComm(MPI.Intracomm.Split(self, *arguments))
        line.is_line = True
        return line

    def _count(self, messages: int, size: int) -> None:
        _counts.update(messages=messages, bytes=size, lines=messages * self.is_line)

    def Allreduce(self, *arguments: Any) -> None:
        _counts["reductions"] += 1
        MPI.Intracomm.Allreduce(self, *arguments)

    def allreduce(self, *arguments: Any) -> Any:
        _counts["reductions"] += 1
        return MPI.Intracomm.allreduce(self, *arguments)

    def Alltoall(self, sent: np.ndarray, received: np.ndarray) -> None:
        self._count(self.size - 1, sent[1:].nbytes)
        MPI.Intracomm.Alltoall(self, sent, received)

    def Send(self, sent: np.ndarray, *arguments: Any) -> None:
        self._count(1, sent.nbytes)
        MPI.Intracomm.Send(self, sent, *arguments)

    def Isend(self, sent: Any, *arguments: Any) -> MPI.Request:
        is_halo = isinstance(sent, list)  # [array, 1, datatype]
        self._count(1, sent[2].Get_size() if is_halo else sent.nbytes)
        return MPI.Intracomm.Isend(self, sent, *arguments)
