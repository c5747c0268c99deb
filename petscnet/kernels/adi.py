"""The four line solves of a symmetric ADI step, in as few passes over memory as messages allow.

    (1 − μ La) v            = f = (1 + μ Lb) u + Δt·F
    (1 − μ Lb + Δt·R) u_ab  = (1 + μ La) v = 2v − f

`xy` and `yx` hold the two orders, each with its pivots. (wx, wy) is μ/h² on the left-hand sides.
A `damped` step has no μ on the right. Between the kernels, the segments of the lines are joined.
"""

import numpy as np

from petscnet.kernels import tridiagonal as lines
from petscnet.kernels.diffusion import flushed, second_differences
from petscnet.kernels.jit import Bytes, Plane, Planes, kernel, subroutine


@subroutine
def _f(
    u: Plane, F: Plane, inside: Bytes, wall: float, dt: float, w: float, in_y: bool, j: int, i: int
) -> float:
    along_x, along_y = second_differences(u, inside, wall, j, i)
    return u[j, i + 1] + w * (along_y if in_y else along_x) + dt * F[j, i + 1]


@kernel
def begin(
    u: Planes,
    F: Planes,
    inside: Bytes,
    wall: float,
    dt: float,
    wx: float,
    wy: float,
    damped: bool,
    xy: Planes,
    yx: Planes,
    xy_pivots: Planes,
    yx_pivots: Planes,
) -> None:
    """Form f, and eliminate along the first direction."""
    dx, dy = xy_pivots[0], yx_pivots[0]
    right_x, right_y = (0.0, 0.0) if damped else (wx, wy)
    for first in range(1, u.shape[1] - 1, 4):
        lines.factor_x(dx, 0.0, inside, wx, wall, first, dx)
        for j in lines.group(first, dy):
            lines.factor_y(dy, 0.0, inside, wy, wall, j, dy)
        for k in range(u.shape[0]):
            old, force, a, b = u[k], F[k], xy[k], yx[k]
            for j in lines.group(first, old):
                for i in range(u.shape[2] - 2):
                    a[j, i + 1] = _f(old, force, inside, wall, dt, right_y, True, j, i)
                    b[j, i + 1] = _f(old, force, inside, wall, dt, right_x, False, j, i)
                lines.eliminate_y(b, dy, wy, j)
            lines.eliminate_x(a, dx, first, wx)


@kernel
def turn_to_y(
    u: Planes,
    F: Planes,
    inside: Bytes,
    wall: float,
    dt: float,
    wx: float,
    wy: float,
    damped: bool,
    R: Planes,
    xy: Planes,
    pivots: Planes,
) -> None:
    """Substitute along x for v, form 2v − f, and eliminate along y, with new pivots."""
    for first in range(1, u.shape[1] - 1, 4):
        for k in range(u.shape[0]):
            lines.substitute_x(xy[k], pivots[0], first, wx)
        for k in range(u.shape[0]):
            old, force, v, d = u[k], F[k], xy[k], pivots[k % R.shape[0]]
            for j in lines.group(first, v):
                if k < R.shape[0]:
                    lines.factor_y(R[k], dt, inside, wy, wall, j, d)
                for i in range(0 if damped else u.shape[2] - 2):
                    v[j, i + 1] = 2.0 * v[j, i + 1] - _f(
                        old, force, inside, wall, dt, wy, True, j, i
                    )
                lines.eliminate_y(v, d, wy, j)


@kernel
def turn_to_x(
    u: Planes,
    F: Planes,
    inside: Bytes,
    wall: float,
    dt: float,
    wx: float,
    wy: float,
    damped: bool,
    R: Planes,
    yx: Planes,
    pivots: Planes,
) -> None:
    """Substitute along y for v, form 2v − f, and eliminate along x, with new pivots."""
    ny, nx = u.shape[1] - 2, u.shape[2] - 2
    v_above, d = np.ascontiguousarray(yx[:, ny + 1, 1:]), pivots[0]
    for first in range(ny - (ny - 1) % 4, 0, -4):
        for k in range(u.shape[0]):
            old, force, y = u[k], F[k], yx[k]
            for j in range(min(first + 3, ny), first - 1, -1):
                for i in range(nx):
                    v = v_above[k, i] = y[j, i + 1] + wy * d[j, i + 1] * v_above[k, i]
                    f = _f(old, force, inside, wall, dt, wx, False, j, i)
                    y[j, i + 1] = v if damped else 2.0 * v - f
        for k in range(u.shape[0]):
            if k < R.shape[0]:
                lines.factor_x(R[k], dt, inside, wx, wall, first, pivots[k])
            lines.eliminate_x(yx[k], pivots[k % R.shape[0]], first, wx)


@kernel
def finish(
    wx: float, wy: float, xy: Planes, yx: Planes, xy_pivots: Planes, yx_pivots: Planes
) -> None:
    """Substitute along the second direction, and leave the mean of the two orders in `yx`."""
    ny, nx = xy.shape[1] - 2, xy.shape[2] - 2
    for first in range(ny - (ny - 1) % 4, 0, -4):
        for k in range(xy.shape[0]):
            a, b, plane = xy[k], yx[k], k % xy_pivots.shape[0]
            lines.substitute_x(b, yx_pivots[plane], first, wx)
            for j in range(min(first + 3, ny), first - 1, -1):
                lines.substitute_y(a, xy_pivots[plane], wy, j)
                for i in range(nx):
                    b[j, i + 1] = flushed(0.5 * (a[j, i + 1] + b[j, i + 1]))
