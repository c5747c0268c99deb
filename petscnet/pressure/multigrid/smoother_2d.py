"""The multigrid's smoother: incomplete LU of a nine-point operator of links and row sums.

One array [j, link, i] holds first the operator's links, with 0 as its PIVOT plane, and then the
factors in their place. Undoing the elimination gives the links back, which is cheaper than keeping
and reading a copy. Coefficients are single precision; vectors stay double, since smooth errors are
N² times their residuals. Right-hand sides have no ghosts.
"""

import numpy as np

from petscnet.runtime.jit import (
    ConstantPlane,
    Line,
    Plane,
    Plane32,
    Planes32,
    kernel,
    recurrence,
    subroutine,
)
from petscnet.space.stencil_2d import NE, NW, OFFSETS, SE, SW, E, N, S, W, link_sum

PIVOT = 8


@kernel
def factor(links: Planes32, sums: Plane32) -> None:
    """Replace one block's A by (D + L) D⁻¹ (D + U), with 1/D as the PIVOT plane.

    What it drops, fill-in and links to other blocks, goes to the diagonal by its size (Wittum's
    ILU_β, β = 1; half is enough for the links). Without that the smoother diverges where
    thin veins meet coarse grids or other ranks.
    """
    ny, nx = links.shape[0] - 2, links.shape[2] - 2
    diagonal = np.empty(nx)
    for j in range(1, ny + 1):
        row, below = links[j], links[j - 1]
        for i in range(nx):
            diagonal[i] = sums[j % len(sums), i + 1] - link_sum(row, i + 1)
        for k, (dj, di) in enumerate(OFFSETS):
            first, end = (0, nx) if not 0 < j + dj <= ny else (nx - 1, nx) if di > 0 else (0, -di)
            for i in range(first, end):
                diagonal[i] += 0.5 * abs(row[k, i + 1])
        for i in range(nx):
            sw = np.float64(row[SW, i + 1]) * below[PIVOT, i]
            row[S, i + 1] -= sw * below[E, i]
            s = np.float64(row[S, i + 1]) * below[PIVOT, i + 1]
            row[SE, i + 1] -= s * below[E, i + 1]
            se = np.float64(row[SE, i + 1]) * below[PIVOT, i + 2]
            row[W, i + 1] -= sw * below[N, i] + s * below[NW, i + 1]
            row[E, i + 1] -= s * below[NE, i + 1] + se * below[N, i + 2]
            w = np.float64(row[W, i + 1]) * row[PIVOT, i]
            row[NW, i + 1] -= w * row[N, i]
            row[N, i + 1] -= w * row[NE, i]
            kept = sw * below[NE, i] + s * below[N, i + 1] + se * below[NW, i + 2] + w * row[E, i]
            dropped = abs(sw * below[NW, i]) + abs(w * row[NW, i]) * (j < ny) if i > 1 else 0.0
            if i < nx - 2:
                dropped += abs(se) * (abs(below[E, i + 2]) + abs(below[NE, i + 2]))
            pivot = max(diagonal[i] - kept + dropped, 0.1 * diagonal[i])
            row[PIVOT, i + 1] = 1.0 / pivot if diagonal[i] > 0.0 else 0.0


@subroutine
def _product(row: Plane32, below: Plane32, row_sum: float, x: Plane, j: int, i: int) -> float:
    """(Ax) in cell i, counted without the ghost, of row j. Differences keep constants exact."""
    sw, s = row[SW, i + 1] * below[PIVOT, i], row[S, i + 1] * below[PIVOT, i + 1]
    se, w = row[SE, i + 1] * below[PIVOT, i + 2], row[W, i + 1] * row[PIVOT, i]
    own = x[j, i + 1]
    return (
        row_sum * own
        + row[SW, i + 1] * (x[j - 1, i] - own)
        + (row[S, i + 1] + sw * below[E, i]) * (x[j - 1, i + 1] - own)
        + (row[SE, i + 1] + s * below[E, i + 1]) * (x[j - 1, i + 2] - own)
        + (row[W, i + 1] + sw * below[N, i] + s * below[NW, i + 1]) * (x[j, i] - own)
        + (row[E, i + 1] + s * below[NE, i + 1] + se * below[N, i + 2]) * (x[j, i + 2] - own)
        + (row[NW, i + 1] + w * row[N, i]) * (x[j + 1, i] - own)
        + (row[N, i + 1] + w * row[NE, i]) * (x[j + 1, i + 1] - own)
        + row[NE, i + 1] * (x[j + 1, i + 2] - own)
    )


@subroutine
def _clear_ghosts(x: Plane) -> None:
    for i in range(x.shape[1]):
        x[0, i] = x[-1, i] = 0.0
    for j in range(x.shape[0]):
        x[j, 0] = x[j, -1] = 0.0


@kernel
def residual(links: Planes32, sums: Plane32, x: Plane, b: ConstantPlane, out: Plane) -> None:
    """out = b − Ax, and 0 in the ghosts. A single row of b stands for all."""
    for j in range(1, x.shape[0] - 1):
        row, below, right = links[j], links[j - 1], b[(j - 1) % b.shape[0]]
        row_sums = sums[j % len(sums)]
        for i in range(right.size):
            out[j, i + 1] = right[i] - _product(row, below, row_sums[i + 1], x, j, i)
    _clear_ghosts(out)


@recurrence
def _run_along(y: Line, gain: Line) -> None:
    """y[i] += gain[i]·y[i−1], two cells at a time, which halves the chain of dependent steps."""
    last = 0.0
    for pair in range(y.size // 2):
        i = 2 * pair
        first = y[i] + gain[i] * last
        last = (y[i + 1] + gain[i + 1] * y[i]) + (gain[i + 1] * gain[i]) * last
        y[i], y[i + 1] = first, last
    if y.size % 2:
        y[-1] += gain[-1] * last


@kernel
def smooth(
    links: Planes32, sums: Plane32, b: ConstantPlane, x: Plane, from_zero: bool, work: Plane
) -> None:
    """x += ((D + L) D⁻¹ (D + U))⁻¹ (b − Ax). The ghosts of z are 0, which cuts off other blocks."""
    ny, nx = b.shape
    z = x if from_zero else work
    _clear_ghosts(z)
    y, gain, up = np.empty(nx), np.empty(nx), np.zeros(nx + 2)
    for j in range(1, ny + 1):
        a, below, d, down = links[j], links[j - 1], links[j, PIVOT], z[j - 1]
        if from_zero:
            for i in range(nx):
                y[i] = b[j - 1, i]
        else:
            row_sums = sums[j % len(sums)]
            for i in range(nx):
                y[i] = b[j - 1, i] - _product(a, below, row_sums[i + 1], x, j, i)
        for i in range(nx):
            known = a[SW, i + 1] * down[i] + a[S, i + 1] * down[i + 1] + a[SE, i + 1] * down[i + 2]
            y[i], gain[i] = (y[i] - known) * d[i + 1], -a[W, i + 1] * d[i + 1]
        _run_along(y, gain)
        for i in range(nx):
            z[j, i + 1] = y[i]
    for j in range(ny, 0, -1):
        a, d = links[j], links[j, PIVOT]
        for i in range(nx):
            known = a[NW, i + 1] * up[i] + a[N, i + 1] * up[i + 1] + a[NE, i + 1] * up[i + 2]
            y[i], gain[i] = z[j, i + 1] - known * d[i + 1], -a[E, i + 1] * d[i + 1]
        _run_along(y[::-1], gain[::-1])
        for i in range(nx):
            up[i + 1] = y[i]
            x[j, i + 1] = y[i] if from_zero else x[j, i + 1] + y[i]
