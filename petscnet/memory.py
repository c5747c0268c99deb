"""Allocation of the arrays that every step streams through."""

import itertools
import math
import mmap
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike, NDArray

_HUGE_PAGE = 1 << 21
# Arrays that all begin on a page boundary would compete for the same cache sets.
_stagger = itertools.cycle(range(0, 1 << 16, 4096 + 320))


def large_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray:
    """Zeros on huge pages where the system has them: the kernels read dozens of rows at once."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _HUGE_PAGE // 2 or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(shape, dtype)
    try:
        pages = mmap.mmap(-1, size + 3 * _HUGE_PAGE, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError:
        raise MemoryError from None
    with suppress(OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    raw = np.frombuffer(pages, np.uint8)
    start = -raw.ctypes.data % _HUGE_PAGE + next(_stagger)
    return raw[start : start + size].view(dtype).reshape(shape)
