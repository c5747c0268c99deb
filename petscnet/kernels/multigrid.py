"""Smoothing and grid transfers for a nine-point operator whose rows sum to zero.

`links[j, link, i]`, `factors` and right-hand sides have no ghosts. Coefficients are single
precision, to halve the traffic; vectors stay double, since smooth errors are N² times their
residuals. The coarse points are the cells with even global indices; (oy, ox) is the parity of a
block's first cell.
"""

import numpy as np

from petscnet.kernels.jit import (
    Bytes,
    ConstantPlane,
    Line,
    Plane,
    Planes32,
    kernel,
    recurrence,
    subroutine,
)
from petscnet.kernels.stencil import NE, NW, OFFSETS, SE, SW, E, N, S, W, apply_links, link_sum

# Interpolation weights. A fine cell between two coarse points takes FROM_WEST or FROM_SOUTH of the
# one and the rest from the other. One amid four takes the rest from the south-west.
FROM_WEST, FROM_SOUTH, FROM_SE, FROM_NW, FROM_NE = range(5)
PIVOT = 8


@kernel
def residual(links: Planes32, x: Plane, b: ConstantPlane, out: Plane) -> None:
    """out = b − Ax. A single row of b stands for all."""
    for j in range(links.shape[0]):
        row, right = links[j], b[j % b.shape[0]]
        for i in range(right.size):
            out[j + 1, i + 1] = right[i] - apply_links(row, x, j + 1, i)


@kernel
def factor(links: Planes32, factors: Planes32) -> None:
    """Incomplete LU of one block as (D + L) D⁻¹ (D + U), with 1/D in factors[j, PIVOT].

    What it drops, fill-in and links to other blocks, goes to the diagonal by its size (Wittum's
    ILU_β, β = 1; half is enough for the links). Without that the smoother diverges where
    thin veins meet coarse grids or other ranks.
    """
    ny, nx = links.shape[0], links.shape[2]
    row, below = np.zeros((9, nx + 2)), np.zeros((9, nx + 2))
    for j in range(ny):
        a = links[j]
        for i in range(nx):
            row[PIVOT, i + 1] = -link_sum(a, i)
        for k in range(8):
            for i in range(nx):
                row[k, i + 1] = a[k, i]
            dj, di = OFFSETS[k]
            first, end = (0, nx) if not 0 <= j + dj < ny else (nx - 1, nx) if di > 0 else (0, -di)
            for i in range(first + 1, end + 1):
                row[PIVOT, i] += 0.5 * abs(row[k, i])
                row[k, i] = 0.0
        for i in range(nx):
            sw = row[SW, i + 1] * below[PIVOT, i]
            row[S, i + 1] -= sw * below[E, i]
            s = row[S, i + 1] * below[PIVOT, i + 1]
            row[SE, i + 1] -= s * below[E, i + 1]
            se = row[SE, i + 1] * below[PIVOT, i + 2]
            row[W, i + 1] -= sw * below[N, i] + s * below[NW, i + 1]
            row[E, i + 1] -= s * below[NE, i + 1] + se * below[N, i + 2]
            w = row[W, i + 1] * row[PIVOT, i]
            row[NW, i + 1] -= w * row[N, i]
            row[N, i + 1] -= w * row[NE, i]
            kept = sw * below[NE, i] + s * below[N, i + 1] + se * below[NW, i + 2] + w * row[E, i]
            dropped = abs(sw * below[NW, i]) + abs(w * row[NW, i])
            dropped += abs(se) * (abs(below[E, i + 2]) + abs(below[NE, i + 2]))
            diagonal = row[PIVOT, i + 1]
            pivot = max(diagonal - kept + dropped, 0.1 * diagonal)
            row[PIVOT, i + 1] = 1.0 / pivot if diagonal > 0.0 else 0.0
        for k in range(9):
            for i in range(nx):
                factors[j, k, i] = row[k, i + 1]
        row, below = below, row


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
    links: Planes32, factors: Planes32, b: ConstantPlane, x: Plane, from_zero: bool, work: Plane
) -> None:
    """x += ((D + L) D⁻¹ (D + U))⁻¹ (b − Ax)."""
    ny, nx = b.shape
    z = x if from_zero else work
    z[0] = z[ny + 1] = z[:, 0] = z[:, nx + 1] = 0.0
    y, gain = np.empty(nx), np.empty(nx)
    for j in range(ny):
        a, d = factors[j], factors[j, PIVOT]
        if from_zero:
            for i in range(nx):
                y[i] = b[j, i]
        else:
            for i in range(nx):
                y[i] = b[j, i] - apply_links(links[j], x, j + 1, i)
        for i in range(nx):
            below = a[SW, i] * z[j, i] + a[S, i] * z[j, i + 1] + a[SE, i] * z[j, i + 2]
            y[i], gain[i] = (y[i] - below) * d[i], -np.float64(a[W, i]) * d[i]
        _run_along(y, gain)
        for i in range(nx):
            z[j + 1, i + 1] = y[i]
    for j in range(ny - 1, -1, -1):
        a, d, up = factors[j], factors[j, PIVOT], z[j + 2]
        for i in range(nx):
            above = a[NW, i] * up[i] + a[N, i] * up[i + 1] + a[NE, i] * up[i + 2]
            y[i], gain[i] = z[j + 1, i + 1] - above * d[i], -np.float64(a[E, i]) * d[i]
        _run_along(y[::-1], gain[::-1])
        for i in range(nx):
            z[j + 1, i + 1] = y[i]
        if not from_zero:
            for i in range(nx):
                x[j + 1, i + 1] += y[i]


@subroutine
def _pull(corner: float, side: float, other_corner: float) -> float:
    """How strongly a cell is tied to one side. The corners count even where their signs cancel."""
    return max(abs(corner + side + other_corner), abs(corner), abs(other_corner))


@kernel
def weigh_edges(links: Planes32, oy: int, ox: int, out: Plane) -> None:
    """FROM_WEST or FROM_SOUTH between two coarse points, from the collapsed stencil."""
    for j in range(links.shape[0]):
        a = links[j]
        for i in range((j + oy + ox + 1) % 2, links.shape[2], 2):
            if (j + oy) % 2:
                near, far = _pull(a[SW, i], a[S, i], a[SE, i]), _pull(a[NW, i], a[N, i], a[NE, i])
            else:
                near, far = _pull(a[SW, i], a[W, i], a[NW, i]), _pull(a[SE, i], a[E, i], a[NE, i])
            out[j + 1, i + 1] = near / (near + far) if far > 0.0 else 1.0


@kernel
def weigh_centres(links: Planes32, oy: int, ox: int, corner: int, weights: Plane) -> None:
    """One corner's weight in the cells amid four coarse points, so that their equation holds."""
    for j in range(1 - oy, links.shape[0], 2):
        a = links[j]
        for i in range(1 - ox, links.shape[2], 2):
            south, north = 1.0 - weights[j, i + 1], weights[j + 2, i + 1]
            west, east = 1.0 - weights[j + 1, i], weights[j + 1, i + 2]
            if corner == FROM_SE:
                pull = a[SE, i] + a[S, i] * south + a[E, i] * east
            elif corner == FROM_NW:
                pull = a[NW, i] + a[N, i] * north + a[W, i] * west
            else:
                pull = a[NE, i] + a[N, i] * (1.0 - north) + a[E, i] * (1.0 - east)
            total = link_sum(a, i)
            weights[j + 1, i + 1] = pull / total if total < 0.0 else 0.0


@kernel
def interpolate(weights: Planes32, coarse: Plane, oy: int, ox: int, x: Plane) -> None:
    """x += P·coarse, in x's ghosts too. `weights` goes by the coarse point to the south-west."""
    line = np.empty(2 * coarse.shape[1])
    for j in range(x.shape[0]):
        row = (j + 1 - oy) // 2
        c = coarse[row]
        if (j + 1 - oy) % 2:
            up, south = coarse[row + 1], weights[FROM_SOUTH, row]
            se, nw, ne = weights[FROM_SE, row], weights[FROM_NW, row], weights[FROM_NE, row]
            for i in range(c.size - 1):
                line[2 * i] = up[i] + south[i] * (c[i] - up[i])
                line[2 * i + 1] = (
                    c[i]
                    + se[i] * (c[i + 1] - c[i])
                    + nw[i] * (up[i] - c[i])
                    + ne[i] * (up[i + 1] - c[i])
                )
            line[-2] = up[-1] + south[-1] * (c[-1] - up[-1])
        else:
            west = weights[FROM_WEST, row]
            for i in range(c.size - 1):
                line[2 * i], line[2 * i + 1] = c[i], c[i + 1] + west[i] * (c[i] - c[i + 1])
            line[-2] = c[-1]
        shifted = line[1 - ox :]
        for i in range(x.shape[1]):
            x[j, i] += shifted[i]


@kernel
def restrict(weights: Planes32, fine: Plane, oy: int, ox: int, out: Plane) -> None:
    """out = Pᵀ·fine."""
    west, south = weights[FROM_WEST], weights[FROM_SOUTH]
    se, nw, ne = weights[FROM_SE], weights[FROM_NW], weights[FROM_NE]
    for j in range(out.shape[0]):
        row = 2 * j + oy
        below, level, above = fine[row, ox:], fine[row + 1, ox:], fine[row + 2, ox:]
        for i in range(out.shape[1]):
            out[j, i] = (
                level[2 * i + 1]
                + (1.0 - west[j + 1, i]) * level[2 * i]
                + west[j + 1, i + 1] * level[2 * i + 2]
                + (1.0 - south[j, i + 1]) * below[2 * i + 1]
                + south[j + 1, i + 1] * above[2 * i + 1]
                + ne[j, i] * below[2 * i]
                + nw[j, i + 1] * below[2 * i + 2]
                + se[j + 1, i] * above[2 * i]
                + (1.0 - se[j + 1, i + 1] - nw[j + 1, i + 1] - ne[j + 1, i + 1]) * above[2 * i + 2]
            )


@kernel
def keep_inside(x: Plane, inside: Bytes, scale: float, out: Plane) -> None:
    """out = scale·x in the domain and 0 outside, without the ghosts."""
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[j, i] = scale * inside[j + 1, i + 1] * x[j + 1, i + 1]
