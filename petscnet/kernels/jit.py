"""The `kernel` decorator: numba compilation, typed by the annotations and cached on disk."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import numba
import numpy as np
from llvmlite import binding as llvm
from numpy.typing import NDArray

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


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder for this CPU's build of these sources, so unlike nodes never share one."""
    identity = [llvm.get_host_cpu_name(), numba.__version__, sys.version]
    with suppress(RuntimeError):
        identity.append(llvm.get_host_cpu_features().flatten())
    identity += [path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.py"))]
    key = hashlib.sha256("".join(identity).encode()).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in (
        Path(os.environ.get("NUMBA_CACHE_DIR") or home, "petscnet"),
        Path(tempfile.gettempdir(), f"petscnet-{os.getuid()}"),
    ):
        with suppress(OSError):
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code that we run: never take it from another user's folder.
            if base.stat().st_uid == os.getuid():
                (base / key).mkdir(exist_ok=True)
                if os.access(base / key, os.W_OK):
                    return base / key
    return None


def kernel(function: Callable[..., Any]) -> Any:
    """A loop that Python calls."""
    compiled = numba.njit(function, fastmath=_FAST_MATH, error_model="numpy")
    if folder := cache_folder():
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        compiled.enable_caching()
        numba.config.CACHE_DIR = users_folder
    _pending.append(compiled)
    return compiled


def subroutine(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, which only kernels call. It cannot allocate."""
    return numba.njit(function, fastmath=_FAST_MATH, forceinline=True, **_BARE)


def recurrence(function: Callable[..., Any]) -> Any:
    """A subroutine whose order of operations was chosen for latency, and must be left alone."""
    return numba.njit(function, fastmath={"contract"}, **_BARE)


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "_fields"):  # a named tuple
        members = [
            _numba_type(member) for member in get_type_hints(hint, include_extras=True).values()
        ]
        return numba.types.BaseTuple.from_types(members, hint)
    return _SCALARS.get(hint) or hint.__metadata__[0]


def load_kernels() -> None:
    """Load every kernel imported so far from the cache, compiling those that are not in it."""
    while _pending:
        compiled = _pending.pop()
        hints = get_type_hints(compiled.py_func, include_extras=True)
        del hints["return"]
        signature = tuple(map(_numba_type, hints.values()))
        with suppress(OSError):  # a full disk costs the cache, not the run
            compiled.compile(signature)
        compiled.disable_compile()  # a call converts its arguments, and never compiles mid-run
