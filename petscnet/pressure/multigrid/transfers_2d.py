"""The multigrid's transfers between a grid and its cells with even global indices.

(oy, ox) is the parity of a block's first cell. `links` are a level's before they are factorised.
"""

from collections.abc import Callable

import numpy as np

from petscnet.runtime.jit import Bytes, Plane, Planes32, kernel, subroutine
from petscnet.space.stencil_2d import NE, NW, SE, SW, E, N, S, W, link_sum

# Interpolation weights. A fine cell between two coarse points takes FROM_WEST or FROM_SOUTH of the
# one and the rest from the other. One amid four takes the rest from the south-west.
FROM_WEST, FROM_SOUTH, FROM_SE, FROM_NW, FROM_NE = range(5)
WEIGHTS = 5


def weigh(
    links: Planes32,
    parity: tuple[int, ...],
    exchange: Callable[[Plane], None],
    work: Plane,
    weights: Planes32,
) -> None:
    """The interpolation weights, worked out on the fine grid and kept by coarse point."""

    def keep(which: int, north: int, east: int) -> None:
        """Those of the fine cells that lie `north` and `east` of a coarse point."""
        y, x = parity[0] + north - 1, parity[1] + east - 1
        fine = work[y % 2 :: 2, x % 2 :: 2]
        weights[which, int(y < 0) :, int(x < 0) :][: fine.shape[0], : fine.shape[1]] = fine

    work[...] = 0.0
    weigh_edges(links, *parity, work)
    exchange(work)
    keep(FROM_WEST, 0, 1)
    keep(FROM_SOUTH, 1, 0)
    for corner in (FROM_SE, FROM_NW, FROM_NE):
        weigh_centres(links, *parity, corner, work)
        exchange(work)
        keep(corner, 1, 1)


@subroutine
def _pull(corner: float, side: float, other_corner: float) -> float:
    """How strongly a cell is tied to one side. The corners count even where their signs cancel."""
    return max(abs(corner + side + other_corner), abs(corner), abs(other_corner))


@kernel
def weigh_edges(links: Planes32, oy: int, ox: int, out: Plane) -> None:
    """FROM_WEST or FROM_SOUTH between two coarse points, from the collapsed stencil."""
    for j in range(links.shape[0] - 2):
        a = links[j + 1, :, 1:-1]
        for i in range((j + oy + ox + 1) % 2, a.shape[1], 2):
            if (j + oy) % 2:
                near, far = _pull(a[SW, i], a[S, i], a[SE, i]), _pull(a[NW, i], a[N, i], a[NE, i])
            else:
                near, far = _pull(a[SW, i], a[W, i], a[NW, i]), _pull(a[SE, i], a[E, i], a[NE, i])
            out[j + 1, i + 1] = near / (near + far) if far > 0.0 else 1.0


@kernel
def weigh_centres(links: Planes32, oy: int, ox: int, corner: int, weights: Plane) -> None:
    """One corner's weight in the cells amid four coarse points, so that their equation holds."""
    for j in range(1 - oy, links.shape[0] - 2, 2):
        a = links[j + 1, :, 1:-1]
        for i in range(1 - ox, a.shape[1], 2):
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
