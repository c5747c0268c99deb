"""Batches of tridiagonal solves of (1 + shift − w·δ²) u = f along grid lines, in place.

Every link is −w, and cells outside the domain get the reciprocal pivot 0, which cuts a line at
them. Elimination and substitution are then

    y[i] = (f[i] + w·y[i−1])·reciprocal[i],     u[i] = y[i] + w·reciprocal[i]·u[i+1].

Along y the loops vectorise across the lines. Along x, four lines advance together to hide the
latency of the recurrence. `reciprocal` has one plane for all components, or one for each.
"""

import numpy as np

from petscnet.kernels.jit import Bytes, Plane, Planes, StridedPlanes, kernel, recurrence, subroutine

# An end's influence decays geometrically along a line, and is followed to far below round-off.
_NO_INFLUENCE = 1e-30


@subroutine
def _four_rows(j: int, last: int) -> tuple[int, int, int, int]:
    """Past the last row, repeat it: each step below reads all four rows before it writes one."""
    return j, min(j + 1, last), min(j + 2, last), min(j + 3, last)


@kernel
def factor(
    shift: Planes, scale: float, inside: Bytes, w: float, wall: float, along_x: bool, out: Planes
) -> None:
    """The reciprocal pivots. `wall` is 1 − ghost/inside: 2 for Dirichlet and 0 for Neumann."""
    ny, nx = inside.shape[0] - 2, inside.shape[1] - 2
    for k in range(out.shape[0]):
        d, extra = out[k], shift[k]
        d[0] = 0.0
        if not along_x:
            for j in range(1, ny + 1):
                for i in range(1, nx + 1):
                    faces = np.float64(inside[j - 1, i]) + inside[j + 1, i]
                    diagonal = 1.0 + scale * extra[j, i] + w * (faces + wall * (2.0 - faces))
                    d[j, i] = inside[j, i] / (diagonal - w * w * d[j - 1, i])
            continue
        for first in range(1, ny + 1, 4):
            for j in range(first, min(first + 4, ny + 1)):
                for i in range(nx):
                    faces = np.float64(inside[j, i]) + inside[j, i + 2]
                    diagonal = 1.0 + scale * extra[j, i + 1] + w * (faces + wall * (2.0 - faces))
                    d[j, i + 1] = diagonal if inside[j, i + 1] else np.inf
            _pivot_rows(d, _four_rows(first, ny), w * w)


@recurrence
def _pivot_rows(d: Plane, rows: tuple[int, int, int, int], ww: float) -> None:
    a, b, c, e = rows
    da = db = dc = de = 0.0
    for i in range(1, d.shape[1] - 1):
        da, db = 1.0 / (d[a, i] - ww * da), 1.0 / (d[b, i] - ww * db)
        dc, de = 1.0 / (d[c, i] - ww * dc), 1.0 / (d[e, i] - ww * de)
        d[a, i], d[b, i], d[c, i], d[e, i] = da, db, dc, de


@recurrence
def _eliminate_rows(u: Plane, d: Plane, rows: tuple[int, int, int, int], w: float) -> None:
    a, b, c, e = rows
    ya = yb = yc = ye = 0.0
    for i in range(1, u.shape[1] - 1):
        ya, yb = (u[a, i] + w * ya) * d[a, i], (u[b, i] + w * yb) * d[b, i]
        yc, ye = (u[c, i] + w * yc) * d[c, i], (u[e, i] + w * ye) * d[e, i]
        u[a, i], u[b, i], u[c, i], u[e, i] = ya, yb, yc, ye


@recurrence
def _substitute_rows(u: Plane, d: Plane, rows: tuple[int, int, int, int], w: float) -> None:
    a, b, c, e = rows
    nx = u.shape[1] - 2
    ua, ub, uc, ue = u[a, nx + 1], u[b, nx + 1], u[c, nx + 1], u[e, nx + 1]
    for back in range(nx):
        i = np.uint64(nx - back)
        ua, ub = u[a, i] + w * d[a, i] * ua, u[b, i] + w * d[b, i] * ub
        uc, ue = u[c, i] + w * d[c, i] * uc, u[e, i] + w * d[e, i] * ue
        u[a, i], u[b, i], u[c, i], u[e, i] = ua, ub, uc, ue


@kernel
def eliminate(u: Planes, reciprocal: Planes, w: float, along_x: bool) -> None:
    """Turn f into y, as if nothing lay before each line's first cell. Clears the ghosts."""
    ny, nx = u.shape[1] - 2, u.shape[2] - 2
    for k in range(u.shape[0]):
        y, d = u[k], reciprocal[k % reciprocal.shape[0]]
        if along_x:
            y[:, nx + 1] = 0.0
            for j in range(1, ny + 1, 4):
                _eliminate_rows(y, d, _four_rows(j, ny), w)
        else:
            y[0] = y[ny + 1] = 0.0
            for j in range(1, ny + 1):
                for i in range(1, nx + 1):
                    y[j, i] = (y[j, i] + w * y[j - 1, i]) * d[j, i]


@kernel
def substitute(u: Planes, reciprocal: Planes, w: float, along_x: bool) -> None:
    """Turn y into u, starting from the value in the ghost after each line's last cell."""
    ny, nx = u.shape[1] - 2, u.shape[2] - 2
    for k in range(u.shape[0]):
        y, d = u[k], reciprocal[k % reciprocal.shape[0]]
        if along_x:
            for j in range(1, ny + 1, 4):
                _substitute_rows(y, d, _four_rows(j, ny), w)
        else:
            for j in range(ny, 0, -1):
                for i in range(1, nx + 1):
                    y[j, i] += w * d[j, i] * y[j + 1, i]


# A line that crosses ranks is cut into segments. The kernels below see arrays as
# [component, line, cell], and number a batch's lines component by component.


@kernel
def describe_ends(y: StridedPlanes, reciprocal: StridedPlanes, w: float, ends: Plane) -> None:
    """Each segment's end values in terms of the unknowns just before and after it.

    A row (a, b, t, e, g) of `ends` says
        first = a + b·before + t·after,     last = e + t·before + g·after.
    """
    lines, n = y.shape[1] - 2, y.shape[2] - 2
    for k in range(y.shape[0]):
        d = reciprocal[k % reciprocal.shape[0]]
        for line in range(1, lines + 1):
            a, b, t = 0.0, 0.0, 1.0
            for i in range(1, n + 1):
                onward = t * w * d[line, i]
                a, b, t = a + t * y[k, line, i], b + t * onward, onward
                if abs(t) < _NO_INFLUENCE:
                    t = 0.0
                    break
            row = k * lines + line - 1
            ends[row, 0], ends[row, 1], ends[row, 2] = a, b, t
            ends[row, 3], ends[row, 4] = y[k, line, n], w * d[line, n]


@kernel
def join_ends(ends: Planes, neighbours: Planes) -> None:
    """Solve for the (before, after) of every segment, from ends[segment, line]."""
    count = ends.shape[0]
    sweep = np.empty((count, 4))
    for line in range(ends.shape[1]):
        before = slope = 0.0  # the last value so far is before + slope·(the next first value)
        for s in range(count):
            a, b, t = ends[s, line, 0], ends[s, line, 1], ends[s, line, 2]
            first, lean = (a + b * before) / (1.0 - b * slope), t / (1.0 - b * slope)
            sweep[s, 0], sweep[s, 1], sweep[s, 2], sweep[s, 3] = first, lean, before, slope
            before = ends[s, line, 3] + t * (before + slope * first)
            slope = ends[s, line, 4] + t * slope * lean
        after = 0.0
        for s in range(count - 1, -1, -1):
            first = sweep[s, 0] + sweep[s, 1] * after
            neighbours[s, line, 0] = sweep[s, 2] + sweep[s, 3] * first
            neighbours[s, line, 1] = after
            after = first


@kernel
def attach_ends(y: StridedPlanes, reciprocal: StridedPlanes, w: float, neighbours: Plane) -> None:
    """Add the influence of `before` to y, and put `after` where `substitute` starts."""
    lines, n = y.shape[1] - 2, y.shape[2] - 2
    for k in range(y.shape[0]):
        d = reciprocal[k % reciprocal.shape[0]]
        for line in range(1, lines + 1):
            before = neighbours[k * lines + line - 1, 0]
            y[k, line, n + 1] = neighbours[k * lines + line - 1, 1]
            t = 1.0 if before != 0.0 else 0.0
            for i in range(1, n + 1):
                t *= w * d[line, i]
                if abs(t) < _NO_INFLUENCE:
                    break
                y[k, line, i] += t * before
