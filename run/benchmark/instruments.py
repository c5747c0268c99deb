"""Timers around the package's kernels, and PETSc's counters."""

import collections
import ctypes
import inspect
import sys
import time
from collections.abc import Callable
from typing import Any

import numba

from petscnet.mesh.halo import Halo
from petscnet.mesh.lines import LineJoiner
from petscnet.pressure.multigrid.funnel import Funnel
from petscnet.runtime.petsc import PETSc, event

_STAGES = ("Main Stage", "Assembly", "Pressure", "ADI", "Output")
_EVENTS = (*_STAGES[1:], "PressureGuess", "Reaction", "Energy", "MatMult", "LineJoin")
# The arrays that a kernel writes, by the parameter's name alone or with the kernel's.
_WRITTEN = ("out", "values", "xy", "yx", "work", "pivots", "change", "smooth.x", "interpolate.x")
_WRITTEN += ("eliminate.y", "eliminate.q", "substitute.y", "factor.LU", "weigh.P", "_outer.C")
_WRITTEN += (
    "_advance.p",
    "_combine.p",
    "increment",
    "activate.G",
    "mean",
    "_turn.R",
    "_turn.y_pivots",
    "sweep",
)
_UNTOUCHED = ("describe_ends.y", "describe_ends.q", "attach_ends.y", "attach_ends.q", "residual.LU")
_PASSES = dict.fromkeys(_WRITTEN, 2) | dict.fromkeys(_UNTOUCHED, 0)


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


def count_waits() -> collections.Counter[str]:
    """From now on, count the exchanges of messages. All of one's are under way together."""
    counts: collections.Counter[str] = collections.Counter()

    def wrap(kind: type, name: str, communicates: Callable[[Any], Any]) -> None:
        def counted(self: Any, *arguments: Any, **keywords: Any) -> Any:
            counts["exchanges"] += bool(communicates(self))
            return method(self, *arguments, **keywords)

        method = getattr(kind, name)
        setattr(kind, name, counted)

    wrap(Halo, "exchange", lambda halo: halo._routes)
    wrap(LineJoiner, "join", lambda joiner: joiner._comm.size > 1)
    for name in ("gather", "scatter"):
        wrap(Funnel, name, lambda funnel: True)
    return counts


def traffic() -> dict[str, float]:
    """What this rank has sent so far. PETSc books half of a message to each of its two ends."""
    library = ctypes.CDLL(PETSc.__file__)

    def total(*names: str) -> float:
        return sum(ctypes.c_double.in_dll(library, f"petsc_{name}").value for name in names)

    ends = ("isend", "irecv", "send", "recv")
    return {
        "messages": total(*(f"{end}_ct" for end in ends)) / 2,
        "bytes": total(*(f"{end}_len" for end in ends)) / 2,
        "reductions": total("allreduce_ct"),
        "lines": logged("numMessages")["LineJoin"] / 2,
    }
