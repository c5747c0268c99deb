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

_HUGE_PAGE, _MARGIN, _CACHE_LINE = 1 << 21, 1024, 64
# Arrays that all begin on a page boundary would compete for the same cache sets.
_stagger = itertools.cycle(range(_MARGIN, 1 << 16, 4096 + 320))


def large_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray:
    """Zeros on huge pages where the system has them: the kernels read dozens of rows at once.

    They have a margin at both ends, into which a kernel's first and last lanes may reach.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _HUGE_PAGE // 2 or not hasattr(mmap, "MADV_HUGEPAGE"):
        raw = np.zeros(size + 2 * _MARGIN + _CACHE_LINE, np.uint8)
        start = _MARGIN + -raw.ctypes.data % _CACHE_LINE
        return raw[start : start + size].view(dtype).reshape(shape)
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
    with suppress(AttributeError, TypeError):  # another C library; Windows
        ctypes.CDLL(None).malloc_trim(0)


class Workspace:
    """Planes that are lent to one borrower at a time, and mean nothing outside its `with` block.

    Like all planes they are 0 outside the domain, and a borrower leaves them so.
    """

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
