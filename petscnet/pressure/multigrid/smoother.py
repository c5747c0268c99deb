"""The multigrid's smoother: an incomplete factorisation A ≈ (D + L) D⁻¹ (D + U), without fill-in.

A level's coefficients lie row by row: its links and then the row sums, each `pitch` after the
other. The links go by their neighbours' `shifts` in memory, which ascend. A row of `rows` is (its
first cell, that cell's first link, its length). LU lies likewise, with the pivots 1/D last.

Coefficients are single precision. A pivot of 0
marks a cell that is outside the domain, or is no cell of the row.
"""

from petscnet.runtime.jit import (
    Flags,
    Indices,
    Line32,
    Places,
    Rough,
    Shifts,
    lane_kernel,
    subroutine,
)
from petscnet.runtime.lanes import (
    WIDTH,
    Lanes,
    in_each_lane,
    lane_numbers,
    load,
    prefetch,
    registers,
    slide,
    store,
    where,
)
from petscnet.runtime.packs import run_backward, run_forward, store_where


@lane_kernel
def factor(
    A: Line32,
    LU: Line32,
    pitch: int,
    shifts: Shifts,
    rows: Indices,
    places: Places,
    fills: Indices,
    is_ghost: Flags,
) -> None:
    """`places` are the shifts among the coefficients. A lower link k and that neighbour's upper
    link j lead to the entry fills[k, j], or to −1 outside the stencil.

    What is dropped, fill-in and links to other blocks, goes to the diagonal by its size, as in
    Wittum's ILU_β. Without that the smoother diverges where thin veins meet coarse grids or other
    ranks.
    """
    count, east, west = len(shifts), len(shifts) // 2, len(shifts) // 2 - 1
    entries = registers(27)
    for row in range(len(rows)):
        before, last, loose_before = registers(26), 0.0, 0.0
        for n in range(0, rows[row, 2], WIDTH):
            i, at = rows[row, 0] + n, rows[row, 1] + n
            diagonal, size, dropped = load(A, at + count * pitch), 0.0, 0.0
            for k in range(count):
                link, is_cut = load(A, at + k * pitch), load(is_ghost, i + shifts[k])
                diagonal += where(is_cut, 0.5 * abs(link), 0.0) - link
                entries[k], size = where(is_cut, 0.0, link), size + abs(link)
            entries[count] = diagonal
            for k in range(west):
                share = entries[k] * load(LU, at + places[k] + count * pitch)
                for j in range(east, count):
                    fill = share * load(LU, at + places[k] + j * pitch)
                    if fills[k, j] < 0:
                        dropped += abs(fill)
                    else:
                        entries[fills[k, j]] -= fill
            # The cell to the west is in the same pack, so the pivots come first, lane by lane.
            loose = pivot = 0.0
            for j in range(east, count):
                loose += abs(entries[j]) if fills[west, j] < 0 else 0.0
            gain = abs(entries[west]) * slide(loose, 1, loose_before)
            gain -= entries[west] * slide(entries[east], 1, before[east])
            is_cell = (size > 1e-20) & (lane_numbers() < rows[row, 2] - n)
            for _ in range(WIDTH):
                exact = entries[count] + dropped + gain * slide(pivot, 1, last)
                pivot = where(is_cell, 1.0 / max(exact, 0.1 * size), 0.0)
            share = entries[west] * slide(pivot, 1, last)
            for j in range(count - 1, east - 1, -1):
                if fills[west, j] >= 0:
                    entries[fills[west, j]] -= share * slide(entries[j], 1, before[j])
                before[j] = entries[j]
            entries[count], last, loose_before = pivot, pivot, loose
            for k in range(count + 1):  # subnormal numbers are slow
                store(LU, at + k * pitch, where(abs(entries[k]) > 1e-25, entries[k], 0.0))


@subroutine
def _fetch(A: Line32, at: int, pitch: int, first: int, end: int, n: int) -> None:
    """Prefetch these coefficients of the next row. Four packs share a cache line."""
    for k in range(first + n // WIDTH % 4, end, 4):
        prefetch(A, at + n + k * pitch)


@subroutine
def _product(A: Line32, at: int, pitch: int, shifts: Shifts, x: Rough, i: int) -> Lanes:
    """(Ax) in a pack. Differences keep constants exact."""
    own, half = load(x, i), len(shifts) // 2
    lower, upper = load(A, at + len(shifts) * pitch) * own, 0.0
    for k in range(half):
        lower += load(A, at + k * pitch) * (load(x, i + shifts[k]) - own)
        upper += load(A, at + (2 * half - 1 - k) * pitch) * (load(x, i - shifts[k]) - own)
    return lower + upper


@lane_kernel
def residual(
    A: Line32, LU: Line32, pitch: int, shifts: Shifts, rows: Indices, b: Rough, x: Rough, out: Rough
) -> None:
    """out = b − Ax."""
    for row in range(len(rows)):
        ahead = rows[min(row + 1, len(rows) - 1), 1]
        for n in range(0, rows[row, 2], WIDTH):
            i, at = rows[row, 0] + n, rows[row, 1] + n
            prefetch(LU, ahead + n + len(shifts) * pitch)
            _fetch(A, ahead, pitch, 0, len(shifts) + 1, n)
            rest = load(b, i) - _product(A, at, pitch, shifts, x, i)
            store(out, i, where(load(LU, at + len(shifts) * pitch) > 0.0, rest, 0.0))


@lane_kernel
def smooth(
    A: Line32,
    LU: Line32,
    pitch: int,
    shifts: Shifts,
    rows: Indices,
    b: Rough,
    x: Rough,
    from_zero: bool,
    work: Rough,
) -> None:
    """x += ((D + L) D⁻¹ (D + U))⁻¹ (b − Ax), within the block.

    The correction is found in `work`, or in x `from_zero`. The ghosts of that one must be 0.
    """
    z, count, east = x if from_zero else work, len(shifts), len(shifts) // 2
    for row in range(len(rows)):
        last, ahead = 0.0, rows[min(row + 1, len(rows) - 1), 1]
        for n in range(0, rows[row, 2], WIDTH):
            i, at = rows[row, 0] + n, rows[row, 1] + n
            pivot, y = load(LU, at + count * pitch), load(b, i)
            prefetch(LU, ahead + n + count * pitch)
            _fetch(LU, ahead, pitch, 0, east, n)
            if not from_zero:
                _fetch(A, ahead, pitch, 0, count + 1, n)
                y -= _product(A, at, pitch, shifts, x, i)
            for k in range(east - 1):
                y -= load(LU, at + k * pitch) * load(z, i + shifts[k])
            y = where(pivot > 0.0, pivot * y, 0.0)
            y = run_forward(y, -pivot * load(LU, at + (east - 1) * pitch), last)
            store(z, i, where(pivot > 0.0, y, 0.0))
            last = in_each_lane(y, -1)
    for row in range(len(rows) - 1, -1, -1):
        last, ahead = 0.0, rows[max(row - 1, 0), 1]
        for n in range((rows[row, 2] - 1) // WIDTH * WIDTH, -1, -WIDTH):
            _fetch(LU, ahead, pitch, east, count + 1, n)
            i, at = rows[row, 0] + n, rows[row, 1] + n
            pivot, y = load(LU, at + count * pitch), 0.0
            for k in range(east + 1, count):
                y += load(LU, at + k * pitch) * load(z, i + shifts[k])
            y = where(pivot > 0.0, load(z, i) - pivot * y, 0.0)
            y = run_backward(y, -pivot * load(LU, at + east * pitch), last)
            store_where(pivot > 0.0, z, i, y)
            if not from_zero:
                store(x, i, load(x, i) + where(pivot > 0.0, y, 0.0))
            last = in_each_lane(y, 0)
