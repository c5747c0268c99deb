"""The four line solves of a symmetric ADI step, in as few passes over memory as messages allow.

    (1 − μ La) v            = (1 + μ Lb) u + Δt·F
    (1 − μ Lb + Δt·R) u_ab  = (1 + μ La) v

`xy` and `yx` hold the two orders. (wx, wy) is μ/h² on the left-hand sides, and `right` is 1, or 0
for a damped step, which has no μ on the right. (dx, dy) are the first equation's pivots. Between
the kernels, the segments of the lines are joined.
"""

from typing import NamedTuple

import numpy as np

from petscnet.mesh import tridiagonal_2d as lines
from petscnet.runtime.jit import Bytes, Plane, Planes, kernel, subroutine
from petscnet.runtime.packs import VANISHED


class Step(NamedTuple):
    wall: float
    dt: float
    wx: float
    wy: float
    right: float


@subroutine
def second_differences(u: Plane, inside: Bytes, wall: float, j: int, i: int) -> tuple[float, float]:
    """δ²u along x and along y in cell i, counted without the ghost, of row j."""
    own = u[j, i + 1]
    along_x = lines.own_weight(inside[j, i], inside[j, i + 2], wall)
    along_y = lines.own_weight(inside[j - 1, i + 1], inside[j + 1, i + 1], wall)
    return u[j, i] + u[j, i + 2] - own * along_x, u[j - 1, i + 1] + u[j + 1, i + 1] - own * along_y


@kernel
def factor(inside: Bytes, step: Step, along_x: bool, d: Plane) -> None:
    """dx or dy."""
    for j in range(1, d.shape[0] - 1, 4 if along_x else 1):
        if along_x:
            lines.factor_x(d, 0.0, inside, step.wx, step.wall, j, d)
        else:
            lines.factor_y(d, 0.0, inside, step.wy, step.wall, j, d)


@kernel
def begin(
    u: Planes, inside: Bytes, step: Step, dx: Plane, dy: Plane, xy: Planes, yx: Planes
) -> None:
    """Eliminate along the first direction. `xy` comes in as F."""
    wall, dt, wx, wy, right = step
    f = np.empty(u.shape[2] - 2)
    for first in range(1, u.shape[1] - 1, 4):
        for k in range(u.shape[0]):
            old, a = u[k], xy[k]
            for j in lines.group(first, old):
                for i in range(f.size):
                    along_x, along_y = second_differences(old, inside, wall, j, i)
                    forced = old[j, i + 1] + dt * a[j, i + 1]
                    a[j, i + 1], f[i] = forced + right * wy * along_y, forced + right * wx * along_x
                lines.eliminate_y(f, dy, wy, j, yx[k])
            lines.eliminate_x(a, dx, first, wx)


@kernel
def turn_to_y(R: Planes, inside: Bytes, step: Step, dx: Plane, xy: Planes, pivots: Planes) -> None:
    """Substitute along x for v, and eliminate the second equation along y."""
    wall, dt, wx, wy, right = step
    f = np.empty(xy.shape[2] - 2)
    for first in range(1, xy.shape[1] - 1, 4):
        for k in range(xy.shape[0]):
            v, d = xy[k], pivots[k % R.shape[0]]
            lines.substitute_x(v, dx, first, wx)
            for j in lines.group(first, v):
                if k < R.shape[0]:
                    lines.factor_y(R[k], dt, inside, wy, wall, j, d)
                for i in range(f.size):
                    f[i] = v[j, i + 1] + right * wx * second_differences(v, inside, wall, j, i)[0]
                lines.eliminate_y(f, d, wy, j, v)


@kernel
def turn_to_x(pivots: Planes, inside: Bytes, step: Step, dy: Plane, yx: Planes) -> None:
    """Substitute along y for v, and eliminate the second equation along x.

    `pivots` comes in as R. Substitution runs a row ahead, and the top ghosts keep the row above.
    """
    wall, dt, wx, wy, right = step
    ny, nx = yx.shape[1] - 2, yx.shape[2] - 2
    for k in range(yx.shape[0]):
        for i in range(nx):
            yx[k, ny, i + 1] += wy * lines.pivot_y(dy, ny, i) * yx[k, ny + 1, i + 1]
    for first in range(ny - (ny - 1) % 4, 0, -4):
        for k in range(yx.shape[0]):
            v, d = yx[k], pivots[k % pivots.shape[0]]
            for j in range(min(first + 3, ny), first - 1, -1):
                for i in range(nx):
                    above, own = v[ny + 1, i + 1], v[j, i + 1]
                    below = v[j - 1, i + 1] + wy * lines.pivot_y(dy, j - 1, i) * own
                    weight = lines.own_weight(inside[j - 1, i + 1], inside[j + 1, i + 1], wall)
                    v[j, i + 1] = own + right * wy * (below + above - weight * own)
                    v[j - 1, i + 1], v[ny + 1, i + 1] = below, own
            if k < pivots.shape[0]:
                lines.factor_x(d, dt, inside, wx, wall, first, d)
            lines.eliminate_x(v, d, first, wx)


@kernel
def finish(step: Step, xy: Planes, xy_pivots: Planes, yx: Planes, yx_pivots: Planes) -> None:
    """Substitute along the second direction, and leave the mean of the two orders in `yx`."""
    ny, nx = xy.shape[1] - 2, xy.shape[2] - 2
    for first in range(ny - (ny - 1) % 4, 0, -4):
        for k in range(xy.shape[0]):
            a, b, plane = xy[k], yx[k], k % xy_pivots.shape[0]
            lines.substitute_x(b, yx_pivots[plane], first, step.wx)
            for j in range(min(first + 3, ny), first - 1, -1):
                lines.substitute_y(a, xy_pivots[plane], step.wy, j)
                for i in range(nx):
                    mean = 0.5 * (a[ny + 1, i + 1] + b[j, i + 1])
                    b[j, i + 1] = 0.0 if abs(mean) < VANISHED else mean
