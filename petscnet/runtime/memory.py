"""Allocation of the arrays that every step streams through."""

import ctypes
import itertools
import math
import mmap
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[np.float64]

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


class Workspace:
    """Planes that are lent to one borrower at a time, and mean nothing outside its `with` block."""

    def __init__(self, planes: Array) -> None:
        self._planes, self._is_lent = planes, False
        self.content: object = None

    @contextmanager
    def borrow(self, leaving: object = None) -> Iterator[Array]:
        """What a borrower says it is `leaving` in them is the `content`, until the next one."""
        assert not self._is_lent, "the planes are lent already"
        self._is_lent, self.content = True, None
        try:
            yield self._planes
            self.content = leaving
        finally:
            self._is_lent = False

    def in_pieces(self) -> "Scratch":
        """For a borrower that comes back often, and keeps views for its turns."""
        return Scratch(self._planes)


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
