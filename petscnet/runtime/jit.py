"""The `kernel` decorator: numba compilation, typed by the annotations and cached on disk."""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, get_type_hints

import numba
import numpy as np
from numpy.typing import NDArray

from petscnet.runtime import bundles, lanes, numba_internals
from petscnet.runtime.cache import KernelCache, source_of

Line = Annotated[NDArray[np.float64], numba.float64[::1]]
Plane = Annotated[NDArray[np.float64], numba.float64[:, ::1]]
Planes = Annotated[NDArray[np.float64], numba.float64[:, :, ::1]]
Sheets = Annotated[NDArray[np.float64], numba.float64[:, :, :, :]]
ConstantSheets = Annotated[NDArray[np.float64], numba.float64[:, :, :, :].copy(readonly=True)]
Line32 = Annotated[NDArray[np.float32], numba.float32[::1]]
Bytes = Annotated[NDArray[np.uint8], numba.uint8[:, ::1]]
Indices = Annotated[NDArray[np.int64], numba.int64[:, ::1]]
Places = Annotated[NDArray[np.int64], numba.int64[::1]]


class Counts(NamedTuple):
    """What a run's kernels are compiled for. A loop over a tuple is unrolled, and far faster."""

    dimension: int
    components: int
    is_bundled: bool


def _array(item: Any, more_axes: int) -> Callable[[Counts], list]:
    return lambda run: [numba.types.Array(item, run.dimension + more_axes, "C")]


def _of_loads(item: np.dtype, axes: Callable[[int], int]) -> Callable[[Counts], list]:
    def kinds(run: Counts) -> list:
        number = numba.from_dtype(item) if run.is_bundled else numba.float64
        return [numba.types.Array(number, axes(run.dimension), "C")]

    return kinds


def _tuples(item: Any, lengths: Callable[[Counts], set[int]]) -> Callable[[Counts], list]:
    return lambda run: [numba.types.UniTuple(item, length) for length in sorted(lengths(run))]


# These follow the run. A field has an axis for each direction, and a stack one more.
Field = Annotated[NDArray[np.float64], _array(numba.float64, 0)]
Stack = Annotated[NDArray[np.float64], _array(numba.float64, 1)]
Flags = Annotated[NDArray[np.uint8], _array(numba.uint8, 0)]
# Of one load, or of a bundle: sources and pressures are exact, and corrections to them rough.
Exact = Annotated[NDArray, _of_loads(bundles.EXACT, lambda dimension: dimension)]
ExactLine = Annotated[NDArray, _of_loads(bundles.EXACT, lambda dimension: 1)]
Rough = Annotated[NDArray, _of_loads(bundles.ROUGH, lambda dimension: dimension)]
RoughStack = Annotated[NDArray, _of_loads(bundles.ROUGH, lambda dimension: dimension + 1)]
Reals = Annotated[tuple[float, ...], _tuples(numba.float64, lambda run: {run.dimension})]
Strides = Annotated[tuple[int, ...], _tuples(numba.int64, lambda run: {run.dimension})]
Weights = Annotated[tuple[float, ...], _tuples(numba.float64, lambda run: {run.components})]
# To a cell's neighbours: in the pressure's stencil, or all that touch it.
Shifts = Annotated[
    tuple[int, ...], _tuples(numba.int64, lambda run: {2 * run.dimension**2, 3**run.dimension - 1})
]

_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz"}
# No tests for division by zero and no reference counting: either keeps a loop from vectorising.
_BARE = {"error_model": "numpy", **numba_internals.NO_REFERENCE_COUNTS}
_kernels: list[Any] = []
_loaded: set[tuple[Any, Counts]] = set()


def kernel(function: Callable[..., Any]) -> Any:
    """A loop that Python calls."""
    return _cached(function, error_model="numpy")


def lane_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that works on `Lanes`. It cannot allocate."""
    return _cached(function, **_BARE)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    compiled = _jit(function, fastmath=_FAST_MATH, **options)
    recipe = source_of(__name__) + source_of(lanes.__name__)
    numba_internals.use_cache(compiled, KernelCache(function, recipe))
    _kernels.append(compiled)
    return compiled


def subroutine(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, which only kernels call. It cannot allocate."""
    return _jit(function, fastmath=_FAST_MATH, forceinline=True, **_BARE)


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    source_of(function.__module__)  # as it was imported: the file may be edited before we compile
    return numba.njit(function, **options)


def _numba_types(hint: Any, run: Counts) -> list:
    if hasattr(hint, "_fields"):  # a named tuple
        members = _signatures(get_type_hints(hint, include_extras=True), run)
        return [numba.types.BaseTuple.from_types(kinds, hint) for kinds in members]
    kind = _SCALARS.get(hint) or hint.__metadata__[0]
    return [kind] if isinstance(kind, numba.types.Type) else kind(run)


def _signatures(hints: dict[str, Any], run: Counts) -> Iterator[tuple]:
    hints.pop("return", None)
    return itertools.product(*(_numba_types(hint, run) for hint in hints.values()))


def load_kernels(dimension: int, components: int = 3, with_bundles: bool = False) -> None:
    """Load the kernels imported so far from the cache, compiling those that are not in it.

    Those of a module whose name ends in another dimension, as in _3d, wait for a run in that one.
    """
    runs = [Counts(dimension, components, each) for each in sorted({False, with_bundles})]
    for compiled, run in itertools.product(_kernels, runs):
        is_foreign = re.search(rf"_(?!{dimension})\dd$", compiled.py_func.__module__)
        if is_foreign or (compiled, run) in _loaded:
            continue
        compiled.disable_compile(False)
        for signature in _signatures(get_type_hints(compiled.py_func, include_extras=True), run):
            compiled.compile(signature)
        compiled.disable_compile()  # a call converts its arguments, and never compiles mid-run
        _loaded.add((compiled, run))
