"""A block's part of the solves of (d − w·δ²) u = f along the lines of one direction, in place.

Every link is −w, and cells outside the domain get the reciprocal pivot q = 0, which cuts a line at
them. Elimination and substitution are then

    y[i] = (f[i] + w·y[i−1])·q[i],     u[i] = y[i] + w·q[i]·u[i+1].

`wall` is 1 − ghost/inside: 2 for a Dirichlet wall and 0 for a Neumann wall.
"""

from typing import NamedTuple

from petscnet.runtime.jit import Field, Stack, lane_kernel, subroutine
from petscnet.runtime.lanes import WIDTH, Lanes, lane, load, slide, store, where
from petscnet.runtime.packs import Cells, flushed, run_backward, run_forward, store_where

_LAST = WIDTH - 1


class Diagonal(NamedTuple):
    """d = max(base + scale·rate, least)."""

    base: float
    scale: float
    rate: Field
    least: float


@subroutine
def own_weight(cells: Cells, wall: float, i: int, stride: int) -> Lanes:
    """What −δ² multiplies a cell's own value by."""
    behind, ahead = load(cells.inside, i - stride), load(cells.inside, i + stride)
    return where(behind, 1.0, wall) + where(ahead, 1.0, wall)


@subroutine
def pivots_along(inverse: Lanes, ww: float, before: Lanes) -> Lanes:
    """q[i] = 1/(1/inverse[i] − ww·q[i−1]) through a pack, from the q `before` it.

    Each is a fraction (a + b·q)/(c + e·q) of the last, so two rounds of composing them give all.
    """
    a, e = inverse, -ww * inverse
    A, E = slide(a, 1, 0.0), slide(e, 1, 0.0)
    B = slide(0.0, 1, 1.0)
    a, b, c, e = a, a * E, 1.0 + e * A, E + e * B
    A, B, C, E = slide(a, 2, 0.0), slide(b, 2, 1.0), slide(c, 2, 1.0), slide(e, 2, 0.0)
    a, b, c, e = a * C + b * A, a * E + b * B, c * C + e * A, c * E + e * B
    return (a + b * before) / (c + e * before)


@lane_kernel
def eliminate(
    y: Stack,
    given: Diagonal,
    wall: float,
    w: float,
    direction: int,
    cells: Cells,
    q: Field,
) -> None:
    """Beyond the first direction, y is multiplied by d beforehand."""
    stride = cells.strides[direction]
    for i in cells.packs:
        own, d = (
            load(cells.own, i),
            max(given.base + given.scale * load(given.rate, i), given.least),
        )
        diagonal = d + w * own_weight(cells, wall, i, stride)
        if direction == 0:
            earlier = lane(where(load(cells.own, i - WIDTH), load(q, i - WIDTH), 0.0), _LAST)
            pivot = pivots_along(where(own, 1.0 / diagonal, 0.0), w * w, earlier)
            for k in range(len(y)):
                before = lane(load(y[k], i - WIDTH), _LAST) if earlier else 0.0
                f = where(own, pivot * load(y[k], i), 0.0)
                store_where(own, y[k], i, run_forward(f, w * pivot, before))
        else:
            follows = load(cells.own, i - stride)
            pivot = where(
                own, 1.0 / (diagonal - w * w * where(follows, load(q, i - stride), 0.0)), 0.0
            )
            for k in range(len(y)):
                f = d * load(y[k], i) + w * where(follows, load(y[k], i - stride), 0.0)
                store_where(own, y[k], i, pivot * f)
        store(q, i, pivot)


@lane_kernel
def substitute(y: Stack, q: Field, w: float, direction: int, cells: Cells) -> None:
    """The ghosts of y hold the values that lie beyond the block."""
    stride = cells.strides[direction]
    for i in cells.packs[::-1]:
        own, gain = load(cells.own, i), w * load(q, i)
        for k in range(len(y)):
            if direction == 0:
                after = lane(load(y[k], i + WIDTH), 0) if lane(gain, _LAST) else 0.0
                read = own | (slide(gain, 1, 0.0) > 0.0)  # other ghosts may hold anything
                u = run_backward(where(read, load(y[k], i), 0.0), gain, after)
            else:
                u = load(y[k], i) + gain * load(y[k], i + stride)
            store_where(own, y[k], i, flushed(u))
