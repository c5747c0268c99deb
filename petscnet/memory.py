"""Allocation of the arrays that every step streams through."""

import ctypes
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
    raw = np.frombuffer(pages, np.uint8)
    aligned = -raw.ctypes.data % _HUGE_PAGE
    start = aligned + next(_stagger)
    with suppress(OSError):  # not the last page, which would be resident though partly unused
        pages.madvise(mmap.MADV_HUGEPAGE, aligned, max(size - size % _HUGE_PAGE, _HUGE_PAGE))
    return raw[start : start + size].view(dtype).reshape(shape)


def return_freed_memory() -> None:
    """glibc keeps what was freed amid its heap, where arrays of other sizes cannot use it."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


class Scratch:
    """Hands out pieces of borrowed memory, whose owner overwrites them between uses."""

    def __init__(self, borrowed: NDArray[np.float64]) -> None:
        self._free = borrowed.reshape(-1)

    def take(self, *shape: int) -> NDArray[np.float64]:
        """New memory, if too little is left."""
        size = math.prod(shape)
        if size > self._free.size:
            return large_zeros(shape)
        piece, self._free = self._free[:size], self._free[size + -size % 8 :]  # whole cache lines
        return piece.reshape(shape)
