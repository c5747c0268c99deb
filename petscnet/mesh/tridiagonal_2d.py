"""Tridiagonal solves of (1 + shift − w·δ²) u = f along grid lines, in place.

Every link is −w, and cells outside the domain get the reciprocal pivot d = 0, which cuts a line at
them. Elimination and substitution are then

    y[i] = (f[i] + w·y[i−1])·d[i],     u[i] = y[i] + w·d[i]·u[i+1].

Along y the loops vectorise across the lines. Along x, four lines advance together to hide the
latency of the recurrence. These are pieces of one row or one group of rows, so that a scheme's
kernels can do several of them while the rows are in cache.

Where all lines have the same pivots, `d` may hold just one line between its ghosts.
"""

import numpy as np

from petscnet.runtime.jit import Bytes, Line, Plane, recurrence, subroutine


@subroutine
def own_weight(before_is_inside: int, after_is_inside: int, wall: float) -> float:
    """What −δ² multiplies a cell's own value by."""
    return (1.0 if before_is_inside else wall) + (1.0 if after_is_inside else wall)


@subroutine
def _four_rows(j: int, u: Plane) -> tuple[int, int, int, int]:
    """Past the last row, repeat it: each step below reads all four rows before it writes one."""
    last = u.shape[0] - 2
    return min(j, last), min(j + 1, last), min(j + 2, last), min(j + 3, last)


@subroutine
def group(first: int, u: Plane) -> range:
    """The rows that the routines along x treat together."""
    return range(first, min(first + 4, u.shape[0] - 1))


@subroutine
def factor_y(
    shift: Plane, scale: float, inside: Bytes, w: float, wall: float, j: int, d: Plane
) -> None:
    """Row j of the reciprocal pivots. `wall` is 1 − ghost/inside: 2 Dirichlet, 0 Neumann."""
    for i in range(d.shape[1] - 2):
        diagonal = 1.0 + w * own_weight(inside[j - 1, i + 1], inside[j + 1, i + 1], wall)
        diagonal += scale * shift[j, i + 1] if scale else 0.0
        earlier = d[j - 1, i + 1] if j > 1 else 0.0
        d[j, i + 1] = inside[j, i + 1] / (diagonal - w * w * earlier)


@subroutine
def pivot_y(d: Plane, j: int, i: int) -> float:
    return d[j, i + 1] if d.shape[1] > 3 else d[j, 1]


@subroutine
def eliminate_y(f: Line, d: Plane, w: float, j: int, y: Plane) -> None:
    """Row j of y from that of f, as if nothing lay below the first row."""
    for i in range(y.shape[1] - 2):
        earlier = y[j - 1, i + 1] if j > 1 else 0.0
        y[j, i + 1] = (f[i] + w * earlier) * pivot_y(d, j, i)


@subroutine
def substitute_y(y: Plane, d: Plane, w: float, j: int) -> None:
    """Row j of u, in the ghost row above y. That holds row j + 1 beforehand, and stays in cache."""
    u = y[y.shape[0] - 1]
    for i in range(y.shape[1] - 2):
        u[i + 1] = y[j, i + 1] + w * d[j, i + 1] * u[i + 1]


@subroutine
def factor_x(
    shift: Plane, scale: float, inside: Bytes, w: float, wall: float, first: int, d: Plane
) -> None:
    for j in group(first, d):
        for i in range(d.shape[1] - 2):
            diagonal = 1.0 + w * own_weight(inside[j, i], inside[j, i + 2], wall)
            diagonal += scale * shift[j, i + 1] if scale else 0.0
            d[j, i + 1] = diagonal if inside[j, i + 1] else np.inf
    _pivot_rows(d, first, w * w)


@recurrence
def _pivot_rows(d: Plane, first: int, ww: float) -> None:
    a, b, c, e = _four_rows(first, d)
    da = db = dc = de = 0.0
    for i in range(1, d.shape[1] - 1):
        da, db = 1.0 / (d[a, i] - ww * da), 1.0 / (d[b, i] - ww * db)
        dc, de = 1.0 / (d[c, i] - ww * dc), 1.0 / (d[e, i] - ww * de)
        d[a, i], d[b, i], d[c, i], d[e, i] = da, db, dc, de


@recurrence
def eliminate_x(u: Plane, d: Plane, first: int, w: float) -> None:
    (a, b, c, e), (p, q, r, s) = _four_rows(first, u), _four_rows(first, d)
    ya = yb = yc = ye = 0.0
    for i in range(1, u.shape[1] - 1):
        ya, yb = w * d[p, i] * ya + u[a, i] * d[p, i], w * d[q, i] * yb + u[b, i] * d[q, i]
        yc, ye = w * d[r, i] * yc + u[c, i] * d[r, i], w * d[s, i] * ye + u[e, i] * d[s, i]
        u[a, i], u[b, i], u[c, i], u[e, i] = ya, yb, yc, ye


@recurrence
def substitute_x(u: Plane, d: Plane, first: int, w: float) -> None:
    (a, b, c, e), (p, q, r, s) = _four_rows(first, u), _four_rows(first, d)
    nx = u.shape[1] - 2
    ua, ub, uc, ue = u[a, nx + 1], u[b, nx + 1], u[c, nx + 1], u[e, nx + 1]
    for back in range(nx):
        i = np.uint64(nx - back)
        ua, ub = u[a, i] + w * d[p, i] * ua, u[b, i] + w * d[q, i] * ub
        uc, ue = u[c, i] + w * d[r, i] * uc, u[e, i] + w * d[s, i] * ue
        u[a, i], u[b, i], u[c, i], u[e, i] = ua, ub, uc, ue
