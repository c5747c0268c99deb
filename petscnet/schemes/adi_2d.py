"""The four line solves of a symmetric ADI step, in three passes over the grid.

The first equation is eliminated upward, and the second downward while the first is substituted. So
the middle pass finishes one and begins the other. `mesh.tridiagonal` has the recurrences.
"""

from typing import NamedTuple

import numpy as np

from petscnet.mesh import tridiagonal
from petscnet.mesh.lines import FLOPS_TO_FACTOR, FLOPS_TO_SOLVE
from petscnet.mesh.tridiagonal import Diagonal, own_weight, pivots_along
from petscnet.runtime.jit import Indices, Stack, Weights, lane_kernel, subroutine
from petscnet.runtime.lanes import (
    WIDTH,
    Mask,
    in_each_lane,
    lane_numbers,
    load,
    mirrored,
    registers,
    slide,
    where,
)
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells, flushed, run_backward, run_forward, store_where
from petscnet.runtime.petsc import count_flops
from petscnet.schemes.system import State, System


class Step(NamedTuple):
    """(wx, wy) is μ/h² on the left-hand sides, and (ex, ey) on the right."""

    wall: float
    dt: float
    wx: float
    wy: float
    ex: float
    ey: float


class Alternation:
    """With μ = Δt·D²/2, for both orders (a, b) of the directions x and y:

        (1 − μ La) v            = (1 + μ Lb) uⁿ + Δt·F
        (1 − μ Lb + Δt·R) u_ab  = (1 + μ La) v
        uⁿ⁺¹ = (u_xy + u_yx) / 2

    A start that jumps at the wall makes this overshoot when μ/h² > ½. The first two steps are then
    damped: 2μ on the left, and 0 in place of μ on the right.
    """

    def __init__(self, system: System) -> None:
        self._system, grid = system, system.grid
        self._factored: Step | None = None
        self._pivots = grid.zeros(2)  # of the first equation, along x and along y
        own = grid.packed.own.view(bool)
        self._numbers = np.flatnonzero(own.any(axis=1))
        first = own.argmax(axis=1)[self._numbers]
        length = own.shape[1] - own[:, ::-1].argmax(axis=1)[self._numbers] - first
        self._spans = [self._numbers * own.shape[1] + first, first, length]

    def step(self, u: Array, F: Array, R: Array, least: float, new: State, spare: Array) -> None:
        """The eliminations work in place, and overwrite F, R and a `spare` plane for each of R."""
        system, grid, dt = self._system, self._system.grid, new.dt
        along_x, along_y = system.lines.joiners
        wx, wy = (dt / 2 * (system.diffusivity(new.time - dt / 2) / h) ** 2 for h in grid.spacing)
        is_damped = new.step <= 2 and max(wx, wy) > 0.5 * (1 + 1e-9)
        sides = (2 * wx, 2 * wy, 0.0, 0.0) if is_damped else (wx, wy, wx, wy)
        step = self._factor(Step(system.diffusion.wall, dt, *sides))
        xy, yx, q = F, new.u, self._pivots
        common = (step, system.model.weights, grid.packed, self._rows, xy, yx)

        _eliminate_first(*common, u, q)
        along_x.join(xy, q[:1], step.wx, 1.0)
        along_y.join(yx, q[1:], step.wy, 1.0)
        _turn(*common, q, R, spare)
        along_y.join(xy, spare, step.wy, least, way=-1)
        along_x.join(yx, R, step.wx, least, way=-1)
        _substitute_second(*common, R, spare)
        count_flops((2 * len(R) * FLOPS_TO_FACTOR + 4 * len(u) * FLOPS_TO_SOLVE) * grid.own_count)

    def _factor(self, step: Step) -> Step:
        """Find the first equation's pivots, and the table of rows.

        A row is its first cell, that cell's column, its length, and how far off its pivots and
        those of the row below are to be read: like rows share theirs, which then stay in cache.
        """
        if step != self._factored:
            self._factored, q, cells = step, self._pivots, self._system.grid.packed
            for direction, w in enumerate((step.wx, step.wy)):
                one = Diagonal(1.0, 0.0, q[direction], 1.0)
                tridiagonal.eliminate(q[:0], one, step.wall, w, direction, cells, q[direction])
            rows = np.arange(q.shape[1])
            is_new = np.append(True, (q[:, 1:] != q[:, :-1]).any(axis=(0, 2)))
            shifts = (np.maximum.accumulate(rows * is_new) - rows) * q.shape[2]
            self._rows = np.column_stack(
                [*self._spans, shifts[self._numbers], shifts[self._numbers - 1]]
            )
        return step


@subroutine
def _is_in_row(cells: Cells, i: int, left: int) -> Mask:
    """A row's last pack may reach into the next."""
    return load(cells.own, i) & (lane_numbers() < left)


@lane_kernel
def _eliminate_first(
    step: Step,
    weights: Weights,
    cells: Cells,
    rows: Indices,
    xy: Stack,
    yx: Stack,
    u: Stack,
    q: Stack,
) -> None:
    """`xy` comes in as F."""
    north = cells.strides[1]
    for row in range(len(rows)):
        (first, _, length, shift, _), before = rows[row], registers(3)
        for n in range(0, length, WIDTH):
            i = first + n
            own, follows = _is_in_row(cells, i, length - n), load(cells.own, i - north)
            cx, cy = own_weight(cells, step.wall, i, 1), own_weight(cells, step.wall, i, north)
            qx, qy = load(q[0], i + shift), load(q[1], i + shift)
            for k in range(len(weights)):
                here = load(u[k], i)
                forced = here + step.dt * load(xy[k], i)
                dxx = load(u[k], i - 1) + load(u[k], i + 1) - cx * here
                dyy = load(u[k], i - north) + load(u[k], i + north) - cy * here
                f = where(own, qx * (forced + step.ey * dyy), 0.0)
                y = run_forward(f, step.wx * qx, before[k])
                before[k], below = in_each_lane(y, -1), where(follows, load(yx[k], i - north), 0.0)
                store_where(own, xy[k], i, y)
                store_where(own, yx[k], i, qy * (forced + step.ex * dxx + step.wy * below))


@lane_kernel
def _turn(
    step: Step,
    weights: Weights,
    cells: Cells,
    rows: Indices,
    xy: Stack,
    yx: Stack,
    q: Stack,
    R: Stack,
    y_pivots: Stack,
) -> None:
    """Substitute for v, and eliminate the second equation. R goes out as its pivots along x.

    The ghost row above `yx` holds v of the row that was done last.
    """
    north, wx, wy = cells.strides[1], step.wx, step.wy
    for row in range(len(rows) - 1, -1, -1):
        first, column, length, shift, shift_below = rows[row]
        last = (length - 1) // WIDTH * WIDTH
        v_after, y_after, q_after = registers(3), registers(3), registers(3)
        for k in range(len(weights)):
            v_after[k] = in_each_lane(load(xy[k], first + last + WIDTH), 0)
        for n in range(last, -1, -WIDTH):
            i, top = first + n, yx[0].size - north + column + n
            own, follows = _is_in_row(cells, i, length - n), load(cells.own, i + north)
            cx, cy = own_weight(cells, step.wall, i, 1), own_weight(cells, step.wall, i, north)
            gain_x, gain_y = where(own, wx * load(q[0], i + shift), 0.0), wy * load(q[1], i + shift)
            gain_west = wx * load(q[0], i + shift - 1)
            gain_south = wy * load(q[1], i + shift_below - north)
            along_x = along_y = 0.0
            for k in range(len(weights)):
                if k < len(R):
                    d, above = 1.0 + step.dt * load(R[k], i), load(y_pivots[k], i + north)
                    along_y = 1.0 / (d + wy * cy - wy * wy * where(follows, above, 0.0))
                    inverse = mirrored(where(own, 1.0 / (d + wx * cx), 0.0))
                    along_x = mirrored(pivots_along(inverse, wx * wx, q_after[k]))
                    q_after[k] = in_each_lane(along_x, 0)
                    store_where(own, y_pivots[k], i, along_y)
                    store_where(own, R[k], i, along_x)

                v = run_backward(load(xy[k], i), gain_x, v_after[k])
                sides = load(xy[k], i - 1) + gain_west * v + slide(v, -1, v_after[k])
                f, v_after[k] = v + step.ex * (sides - cx * v), in_each_lane(v, 0)
                above = where(follows, load(xy[k], i + north), 0.0)
                store_where(own, xy[k], i, along_y * (f + wy * above))

                above = where(load(cells.inside, i + north), load(yx[k], top), 0.0)
                v = load(yx[k], i) + gain_y * above
                sides = load(yx[k], i - north) + gain_south * v + above
                f = where(own, along_x * (v + step.ey * (sides - cy * v)), 0.0)
                y = run_backward(f, wx * along_x, y_after[k])
                y_after[k] = in_each_lane(y, 0)
                store_where(own, yx[k], top, v)
                store_where(own, yx[k], i, y)


@lane_kernel
def _substitute_second(
    step: Step,
    weights: Weights,
    cells: Cells,
    rows: Indices,
    xy: Stack,
    yx: Stack,
    x_pivots: Stack,
    y_pivots: Stack,
) -> None:
    """Leaves the mean of both orders in `yx`. The ghost row below `xy` holds its latest row."""
    north = cells.strides[1]
    for row in range(len(rows)):
        (first, column, length, _, _), before = rows[row], registers(3)
        for k in range(len(weights)):
            before[k] = in_each_lane(load(yx[k], first - 1), 0)
        for n in range(0, length, WIDTH):
            i = first + n
            own, follows = _is_in_row(cells, i, length - n), load(cells.inside, i - north)
            for k in range(len(weights)):
                plane = min(k, len(x_pivots) - 1)
                below = where(follows, load(xy[k], column + n), 0.0)
                one = load(xy[k], i) + step.wy * load(y_pivots[plane], i) * below
                gain = where(own, step.wx * load(x_pivots[plane], i), 0.0)
                other = run_forward(where(own, load(yx[k], i), 0.0), gain, before[k])
                before[k] = in_each_lane(other, -1)
                store_where(own, xy[k], column + n, one)
                store_where(own, yx[k], i, flushed(0.5 * (one + other)))
