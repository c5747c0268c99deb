"""The `kernel` decorator: numba compilation, typed by the annotations and cached on disk."""

import re
from collections.abc import Callable
from typing import Annotated, Any, get_type_hints

import numba
import numpy as np
from numpy.typing import NDArray

from petscnet.runtime.cache import KernelCache, source_of

Line = Annotated[NDArray[np.float64], numba.float64[::1]]
Plane = Annotated[NDArray[np.float64], numba.float64[:, ::1]]
ConstantPlane = Annotated[NDArray[np.float64], numba.float64[:, ::1].copy(readonly=True)]
Planes = Annotated[NDArray[np.float64], numba.float64[:, :, ::1]]
StridedPlanes = Annotated[NDArray[np.float64], numba.float64[:, :, :]]
Plane32 = Annotated[NDArray[np.float32], numba.float32[:, ::1]]
Planes32 = Annotated[NDArray[np.float32], numba.float32[:, :, ::1]]
Bytes = Annotated[NDArray[np.uint8], numba.uint8[:, ::1]]
Indices = Annotated[NDArray[np.int64], numba.int64[:, ::1]]

_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz"}
# No tests for division by zero and no reference counting: either keeps a loop from vectorising.
_BARE = {"error_model": "numpy", "_nrt": False}
_pending: list[Any] = []


def kernel(function: Callable[..., Any]) -> Any:
    """A loop that Python calls."""
    compiled = _jit(function, fastmath=_FAST_MATH, error_model="numpy")
    compiled._cache = KernelCache(function, source_of(__name__))
    _pending.append(compiled)
    return compiled


def subroutine(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, which only kernels call. It cannot allocate."""
    return _jit(function, fastmath=_FAST_MATH, forceinline=True, **_BARE)


def recurrence(function: Callable[..., Any]) -> Any:
    """A subroutine whose order of operations was chosen for latency, and must be left alone."""
    return _jit(function, fastmath={"contract"}, **_BARE)


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    source_of(function.__module__)  # as it was imported: the file may be edited before we compile
    return numba.njit(function, **options)


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "_fields"):  # a named tuple
        members = [
            _numba_type(member) for member in get_type_hints(hint, include_extras=True).values()
        ]
        return numba.types.BaseTuple.from_types(members, hint)
    return _SCALARS.get(hint) or hint.__metadata__[0]


def load_kernels(dimension: int) -> None:
    """Load the kernels imported so far from the cache, compiling those that are not in it.

    Those of a module whose name ends in another dimension, as in _3d, wait for a run in that one.
    """
    for compiled in _pending.copy():
        if re.search(rf"_(?!{dimension})\dd$", compiled.py_func.__module__):
            continue
        _pending.remove(compiled)
        hints = get_type_hints(compiled.py_func, include_extras=True)
        del hints["return"]
        signature = tuple(map(_numba_type, hints.values()))
        compiled.compile(signature)
        compiled.disable_compile()  # a call converts its arguments, and never compiles mid-run
