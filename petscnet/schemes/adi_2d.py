"""The four line solves of a symmetric ADI step, in three passes over the grid.

The first equation is eliminated upward, and the second downward while the first is substituted. So
the middle pass finishes one and begins the other. `mesh.tridiagonal` has the recurrences.
"""

from typing import NamedTuple

import numpy as np

from petscnet.mesh import tridiagonal
from petscnet.mesh.lines import FLOPS_TO_FACTOR, FLOPS_TO_SOLVE
from petscnet.mesh.tridiagonal import Diagonal, own_weight, pivots_along
from petscnet.runtime.jit import Field, Indices, Stack, Weights, lane_kernel, subroutine
from petscnet.runtime.lanes import (
    WIDTH,
    Lanes,
    Mask,
    in_all_lanes,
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
        sweep = Sweep(step, system.model.weights, grid.packed, self._rows, xy, yx)

        _eliminate_first(sweep, u, q)
        along_x.join(xy, q[:1], step.wx, 1.0)
        along_y.join(yx, q[1:], step.wy, 1.0)
        _turn(sweep, q, R, spare)
        along_y.join(xy, spare, step.wy, least, way=-1)
        along_x.join(yx, R, step.wx, least, way=-1)
        _substitute_second(sweep, R, spare)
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


class Sweep(NamedTuple):
    """What all three passes have. `xy` and `yx` hold the two orders."""

    step: Step
    weights: Weights
    cells: Cells
    rows: Indices
    xy: Stack
    yx: Stack


@subroutine
def _is_plain(cells: Cells, i: int) -> bool:
    """Whether a pack is far from walls and ghosts.

    Each pass calls its pack's work with this as a constant, so that there the masks compile away.
    """
    north = cells.strides[1]
    return in_all_lanes(
        load(cells.deep, i) & load(cells.own, i - north) & load(cells.own, i + north)
    )


@subroutine
def _is_in_row(cells: Cells, i: int, left: int) -> Mask:
    """A row's last pack may reach into the next."""
    return load(cells.own, i) & (lane_numbers() < left)


@subroutine
def _own_weights(cells: Cells, wall: float, i: int, plain: bool) -> tuple[Lanes, Lanes]:
    along_x, along_y = own_weight(cells, wall, i, 1), own_weight(cells, wall, i, cells.strides[1])
    return where(plain, 2.0, along_x), where(plain, 2.0, along_y)


@lane_kernel
def _eliminate_first(sweep: Sweep, u: Stack, q: Stack) -> None:
    """`xy` comes in as F."""
    for row in range(len(sweep.rows)):
        (first, _, length, shift, _), before = sweep.rows[row], registers(3)
        for i in range(first, first + length, WIDTH):
            if _is_plain(sweep.cells, i):
                _eliminate_pack(sweep, u, q, i, WIDTH, shift, before, True)
            else:
                _eliminate_pack(sweep, u, q, i, first + length - i, shift, before, False)


@subroutine
def _eliminate_pack(
    sweep: Sweep, u: Stack, q: Stack, i: int, left: int, shift: int, before: Lanes, plain: bool
) -> None:
    (step, weights, cells, _, xy, yx), north = sweep, sweep.cells.strides[1]
    own, follows = _is_in_row(cells, i, left) | plain, load(cells.own, i - north) | plain
    cx, cy = _own_weights(cells, step.wall, i, plain)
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
def _turn(sweep: Sweep, q: Stack, R: Stack, y_pivots: Stack) -> None:
    """Substitute for v, and eliminate the second equation. R goes out as its pivots along x.

    The ghost row above `yx` holds v of the row that was done last.
    """
    cells = sweep.cells
    for row in range(len(sweep.rows) - 1, -1, -1):
        first, column, length, shift, shift_below = sweep.rows[row]
        last, after = first + (length - 1) // WIDTH * WIDTH, registers(3)
        to_top, end = sweep.yx[0].size - cells.strides[1] + column - first, first + length
        for k in range(len(R)):
            after[0] = 0.0
            for i in range(last, first - 1, -WIDTH):
                if _is_plain(cells, i):
                    _factor_pack(sweep, R[k], y_pivots[k], i, WIDTH, after, True)
                else:
                    _factor_pack(sweep, R[k], y_pivots[k], i, end - i, after, False)
        for k in range(len(sweep.weights)):
            plane = min(k, len(R) - 1)
            planes = (sweep.xy[k], sweep.yx[k], R[plane], y_pivots[plane])
            places = (to_top, shift, shift_below)
            after[0], after[1] = in_each_lane(load(planes[0], last + WIDTH), 0), 0.0
            for i in range(last, first - 1, -WIDTH):
                if _is_plain(cells, i):
                    _turn_pack(sweep, planes, q, i, WIDTH, places, after, True)
                else:
                    _turn_pack(sweep, planes, q, i, end - i, places, after, False)


@subroutine
def _factor_pack(
    sweep: Sweep, R: Field, y_pivots: Field, i: int, left: int, after: Lanes, plain: bool
) -> None:
    step, cells, north = sweep.step, sweep.cells, sweep.cells.strides[1]
    own, follows = _is_in_row(cells, i, left) | plain, load(cells.own, i + north) | plain
    cx, cy = _own_weights(cells, step.wall, i, plain)
    d, above = 1.0 + step.dt * load(R, i), where(follows, load(y_pivots, i + north), 0.0)
    store_where(own, y_pivots, i, 1.0 / (d + step.wy * cy - step.wy * step.wy * above))
    inverse = mirrored(where(own, 1.0 / (d + step.wx * cx), 0.0))
    along_x = mirrored(pivots_along(inverse, step.wx * step.wx, after[0]))
    after[0] = in_each_lane(along_x, 0)
    store_where(own, R, i, along_x)


@subroutine
def _turn_pack(
    sweep: Sweep,
    planes: tuple[Field, ...],
    q: Stack,
    i: int,
    left: int,
    places: tuple[int, ...],
    after: Lanes,
    plain: bool,
) -> None:
    """Of one component. `after` has v and the eliminated value in the next cell along x."""
    step, cells, north = sweep.step, sweep.cells, sweep.cells.strides[1]
    (xy, yx, x_pivots, y_pivots), (to_top, shift, shift_below) = planes, places
    own, follows = _is_in_row(cells, i, left) | plain, load(cells.own, i + north) | plain
    cx, cy = _own_weights(cells, step.wall, i, plain)

    v = run_backward(load(xy, i), where(own, step.wx * load(q[0], i + shift), 0.0), after[0])
    west = load(xy, i - 1) + step.wx * load(q[0], i + shift - 1) * v
    f, after[0] = v + step.ex * (west + slide(v, -1, after[0]) - cx * v), in_each_lane(v, 0)
    above = where(follows, load(xy, i + north), 0.0)
    store_where(own, xy, i, load(y_pivots, i) * (f + step.wy * above))

    above = where(load(cells.inside, i + north) | plain, load(yx, i + to_top), 0.0)
    v = load(yx, i) + step.wy * load(q[1], i + shift) * above
    south = load(yx, i - north) + step.wy * load(q[1], i + shift_below - north) * v
    along_x = where(own, load(x_pivots, i), 0.0)
    f = where(own, along_x * (v + step.ey * (south + above - cy * v)), 0.0)
    y = run_backward(f, step.wx * along_x, after[1])
    after[1] = in_each_lane(y, 0)
    store_where(own, yx, i + to_top, v)
    store_where(own, yx, i, y)


@lane_kernel
def _substitute_second(sweep: Sweep, x_pivots: Stack, y_pivots: Stack) -> None:
    """Leaves the mean of both orders in `yx`. The ghost row below `xy` holds its latest row."""
    for row in range(len(sweep.rows)):
        (first, column, length, _, _), before = sweep.rows[row], registers(3)
        for k in range(len(sweep.weights)):
            before[k] = in_each_lane(load(sweep.yx[k], first - 1), 0)
        for n in range(0, length, WIDTH):
            i, pivots = first + n, (x_pivots, y_pivots)
            if _is_plain(sweep.cells, i):
                _substitute_pack(sweep, pivots, i, WIDTH, column + n, before, True)
            else:
                _substitute_pack(sweep, pivots, i, length - n, column + n, before, False)


@subroutine
def _substitute_pack(
    sweep: Sweep,
    pivots: tuple[Stack, ...],
    i: int,
    left: int,
    column: int,
    before: Lanes,
    plain: bool,
) -> None:
    (step, weights, cells, _, xy, yx), (x_pivots, y_pivots) = sweep, pivots
    own = _is_in_row(cells, i, left) | plain
    follows = load(cells.inside, i - cells.strides[1]) | plain
    for k in range(len(weights)):
        plane = min(k, len(x_pivots) - 1)
        below = where(follows, load(xy[k], column), 0.0)
        one = load(xy[k], i) + step.wy * load(y_pivots[plane], i) * below
        gain = where(own, step.wx * load(x_pivots[plane], i), 0.0)
        other = run_forward(where(own, load(yx[k], i), 0.0), gain, before[k])
        before[k] = in_each_lane(other, -1)
        store_where(own, xy[k], column, one)
        store_where(own, yx[k], i, flushed(0.5 * (one + other)))
