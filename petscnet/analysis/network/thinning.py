"""Thinning that prefers no direction, so that a mirrored shape has the mirrored centre lines.

The usual algorithms peel one side after another, and must choose between the two middle rows of
a vein. This one works on the grid of the pixels' centres, edges and corners, which has a middle
row. It peels by depth, and within a depth by colours such that the points of one can go at once
without changing the topology: those of a chessboard in the plane (Guo and Hall, 1989), and one for
each corner of a cube in space. The grid's sides are odd, so every mirror keeps the colours.
"""

from functools import cache
from itertools import product
from typing import Annotated

import numba
import numpy as np
from numpy.typing import NDArray

from petscnet.runtime.jit import Indices, Places, kernel, subroutine

Octets = Annotated[NDArray[np.uint8], numba.uint8[::1]]
Integers = Annotated[NDArray[np.int32], numba.int32[::1]]

_LEVELS_PER_PIXEL = 8
_FIRST_REACH = 24
_MARGIN = 2  # from the fine grid's edge to the first pixel's centre
_SPLINE = np.array([1, 4, 6, 4, 1])
_GONE, _AT_REST, _WAITING = range(3)
_UNKNOWN, _GOES, _STAYS = range(3)


def distance_to_edge(veins: np.ndarray) -> np.ndarray:
    """Veins fill little of a box, so searching from them alone beats the usual transform."""
    padded, reach = np.pad(veins, 1), _FIRST_REACH
    pixels = np.flatnonzero(padded)
    while True:  # without a bound, a search would run the length of a vein along the axis
        squares = padded.ravel() * np.int32(reach**2)
        for stride in _strides(padded.shape):
            _spread(squares, pixels, stride, np.empty(len(pixels), np.int32))
        if squares.max() < reach**2:
            return np.sqrt(squares.reshape(padded.shape)[(slice(1, -1),) * veins.ndim])
        reach *= 4


def centre_lines(radii: np.ndarray, turns: tuple[int, ...] = (0, 1, 2)) -> np.ndarray:
    """The lines' points, in steps of half a pixel. `radii` is the distance to the veins' edge.

    Colours in space take the array's axes one after another, and `turns` has each one's turn.
    """
    dimension, pixels = radii.ndim, np.nonzero(radii)
    shape = 2 * np.array(radii.shape) - 1 + 2 * _MARGIN
    strides = _strides(tuple(shape))
    centres = sum((2 * along + _MARGIN) * step for along, step in zip(pixels, strides, strict=True))
    levels = np.rint(_LEVELS_PER_PIXEL * radii[pixels]).astype(np.int32)
    around, near = _offsets(dimension, 1) @ strides, _offsets(dimension, 2)

    # The depth is a cubic spline of the radii; in integers, whose sums have no order.
    state, depth = np.zeros(shape.prod(), np.uint8), np.zeros(shape.prod(), np.int32)
    _refine(centres, levels, around, near @ strides, _SPLINE[near + 2].prod(axis=1), state, depth)
    points = np.flatnonzero(state)
    layers = depth[points] >> 3 * dimension
    del depth
    starts = np.r_[0, np.bincount(layers).cumsum()]
    points = points[np.argsort(layers.astype(np.min_scalar_type(len(starts))), kind="stable")]

    colouring = np.array([strides, turns if dimension == 3 else (0, 0)])
    work = np.empty((2, len(points)), np.int64)
    _peel(state, points, starts, around, colouring, _masks(dimension), _verdicts(dimension), work)
    remains = np.transpose(np.unravel_index(np.flatnonzero(state), shape))
    return (remains[:, ::-1] - _MARGIN) / 2


def _strides(shape: tuple[int, ...]) -> np.ndarray:
    return np.cumprod([1, *shape[:0:-1]])[::-1].copy()


def _offsets(dimension: int, reach: int) -> np.ndarray:
    return np.array(list(product(range(-reach, reach + 1), repeat=dimension)))


@cache
def _verdicts(dimension: int) -> np.ndarray:
    """For each neighbourhood, filled as they are met: few of the 2²⁷ in space ever are."""
    return np.zeros(2**3**dimension, np.uint8)


@cache
def _masks(dimension: int) -> np.ndarray:
    """Sets of a neighbourhood's bits: all neighbours, those at the centre's sides, and those up to
    two steps away. Then for each axis a step's shift, and where one ahead and one back can land.
    """
    offsets, bits = _offsets(dimension, 1), 1 << np.arange(3**dimension)
    steps = abs(offsets).sum(axis=1)
    rows = [[bits[(steps > 0) & (steps <= most)].sum() for most in (3, 1, 2)]]
    for axis, along in enumerate(offsets.T):
        rows.append([3 ** (dimension - 1 - axis), bits[along > -1].sum(), bits[along < 1].sum()])
    return np.array(rows)


@kernel
def _spread(squares: Integers, pixels: Places, stride: int, least: Integers) -> None:
    """Take one more axis into the squared distances. A clear pixel ends each search."""
    for n, pixel in enumerate(pixels):
        best, step = np.int64(squares[pixel]), 1
        while step * step < best:
            nearer = min(squares[pixel - step * stride], squares[pixel + step * stride])
            best = min(best, nearer + step * step)
            step += 1
        least[n] = best
    for n, pixel in enumerate(pixels):
        squares[pixel] = least[n]


@kernel
def _refine(
    centres: Places,
    levels: Integers,
    around: Places,
    near: Places,
    weights: Places,
    state: Octets,
    depth: Integers,
) -> None:
    for n, centre in enumerate(centres):
        for offset in around:
            state[centre + offset] = _WAITING
        for k, offset in enumerate(near):
            depth[centre + offset] += weights[k] * levels[n]


@subroutine
def _is_one_piece(wanted: int, within: int, diagonally: bool, masks: Indices) -> bool:
    reached, before = wanted & -wanted, 0
    while reached != before:
        before = reached
        for axis in range(1, len(masks)):
            start, shift = reached if diagonally else before, masks[axis, 0]
            reached |= (start << shift) & masks[axis, 1] | (start >> shift) & masks[axis, 2]
        reached &= within
    return wanted != 0 and reached & wanted == wanted


@subroutine
def _can_go(pattern: int, masks: Indices) -> bool:
    """The centre ends no line; its neighbours are one piece, and so is the gap at its sides
    (Bertrand, 1994). So it joins nothing and plugs no hole.
    """
    vein = pattern & masks[0, 0]
    return (
        vein & (vein - 1) != 0
        and _is_one_piece(vein, vein, True, masks)
        and _is_one_piece(~vein & masks[0, 1], ~vein & masks[0, 2], False, masks)
    )


@subroutine
def _colour(point: int, colouring: Indices) -> int:
    if colouring.shape[1] == 2:
        return point & 1
    colour = 0
    for axis in range(3):
        along, point = divmod(point, colouring[0, axis])
        colour ^= (along & 1) * 7 << colouring[1, axis]
    return colour & 7


@kernel
def _peel(
    state: Octets,
    points: Places,
    starts: Places,
    around: Places,
    colouring: Indices,
    masks: Indices,
    verdicts: Octets,
    work: Indices,
) -> None:
    """Remove what can go of each layer of points, and of the shallower ones that this lays bare."""
    pending, going = work[0], work[1]
    for layer in range(len(starts) - 1):
        count, turn = starts[layer + 1] - starts[layer], 0
        for n in range(count):
            pending[n] = points[starts[layer] + n]
        while count:
            waiting = gone = 0
            for n in range(count):
                point = pending[n]
                if _colour(point, colouring) != turn:
                    pending[waiting] = point
                    waiting += 1
                    continue
                pattern = 0
                for bit in range(len(around)):
                    pattern |= int(state[point + around[bit]] != _GONE) << bit
                if verdicts[pattern] == _UNKNOWN:
                    verdicts[pattern] = _GOES if _can_go(pattern, masks) else _STAYS
                state[point] = _AT_REST
                if verdicts[pattern] == _GOES:
                    going[gone] = point
                    gone += 1
            for n in range(gone):
                state[going[n]] = _GONE
            for n in range(gone):
                for offset in around:
                    if state[going[n] + offset] == _AT_REST:
                        state[going[n] + offset] = _WAITING
                        pending[waiting] = going[n] + offset
                        waiting += 1
            count, turn = waiting, (turn + 1) % (2 if len(around) == 9 else 8)
