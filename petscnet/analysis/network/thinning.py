"""Thinning that prefers no direction, so that a mirrored shape has the mirrored centre lines.

The usual algorithms peel one side after another, and must choose between the two middle rows of
a vein. This one works on the grid of the pixels' centres, edges and corners, which has a middle
row. It peels by depth, and within a depth by colours such that the points of one can go at once
without changing the topology: those of a chessboard in the plane (Guo and Hall, 1989), and one for
each corner of a cube in space. The grid's sides are odd, so every mirror keeps the colours.
"""

from functools import cache
from itertools import product

import numpy as np

_LEVELS_PER_PIXEL = 8
_MARGIN = 2  # from the fine grid's edge to the first pixel's centre
_SPLINE = np.array([1, 4, 6, 4, 1])
_GONE, _AT_REST, _WAITING = range(3)


def centre_lines(radii: np.ndarray) -> np.ndarray:
    """The lines' points, in steps of half a pixel. `radii` is the distance to the veins' edge."""
    pixels = np.argwhere(radii)
    # Colours in space take the axes in turn, so the veins themselves decide on their order.
    axes = np.argsort(((2 * pixels + 1 - radii.shape) ** 2).sum(axis=0), kind="stable")
    shape = 2 * np.take(radii.shape, axes) - 1 + 2 * _MARGIN
    strides = np.r_[shape[:0:-1].cumprod()[::-1], 1]
    centres = (2 * pixels[:, axes] + _MARGIN) @ strides
    around = _offsets(radii.ndim, 1) @ strides

    state = np.zeros(shape.prod(), np.uint8)
    for offset in around:
        state[centres + offset] = _WAITING
    points = np.flatnonzero(state)
    depth = _depth(radii[*pixels.T], centres, strides, state.size)[points] // 8**radii.ndim
    order = np.argsort(depth, kind="stable")
    for layer in np.split(points[order], np.flatnonzero(np.diff(depth[order])) + 1):
        _peel(state, layer, around, strides)

    remains = np.transpose(np.unravel_index(points[state[points] != _GONE], shape))
    return (remains[:, np.argsort(axes)[::-1]] - _MARGIN) / 2


def _offsets(dimension: int, reach: int) -> np.ndarray:
    return np.array(list(product(range(-reach, reach + 1), repeat=dimension)))


def _depth(radii: np.ndarray, centres: np.ndarray, strides: np.ndarray, size: int) -> np.ndarray:
    """A cubic spline of the distance to the edge; in integers, whose sums have no order."""
    depth, levels = np.zeros(size, np.int32), np.rint(_LEVELS_PER_PIXEL * radii).astype(np.int32)
    for offset in _offsets(len(strides), 2):
        depth[centres + offset @ strides] += _SPLINE[offset + 2].prod() * levels
    return depth


def _peel(state: np.ndarray, pending: np.ndarray, around: np.ndarray, strides: np.ndarray) -> None:
    """Remove what can go of these points, and of the shallower ones that this lays bare."""
    dimension = len(strides)
    turn, colours = 0, _colours(pending, strides)
    while pending.size:
        has_turn = colours == turn
        tried = pending[has_turn]
        neighbours = state[tried[:, None] + around]
        goes = _can_go(neighbours != _GONE, dimension)
        state[tried] = np.where(goes, _GONE, _AT_REST)
        point, offset = np.nonzero(neighbours[goes] == _AT_REST)
        bared = np.unique(tried[goes][point] + around[offset])
        state[bared] = _WAITING
        pending = np.concatenate([pending[~has_turn], bared])
        colours = np.concatenate([colours[~has_turn], _colours(bared, strides)])
        turn = (turn + 1) % (2 if dimension == 2 else 8)


def _colours(points: np.ndarray, strides: np.ndarray) -> np.ndarray:
    if len(strides) == 2:
        return points % 2
    return np.sum([(points // stride % 2) << axis for axis, stride in enumerate(strides)], axis=0)


def _can_go(present: np.ndarray, dimension: int) -> np.ndarray:
    """For each neighbourhood: its centre ends no line, joins nothing and plugs no hole."""
    packed = np.zeros((len(present), 4), np.uint8)
    packed[:, : 3**dimension // 8 + 1] = np.packbits(present, axis=1, bitorder="little")
    patterns = packed.view("<i4")[:, 0]
    verdicts = _verdicts(dimension)
    if (new := np.unique(patterns[verdicts[patterns] == 0])).size:
        verdicts[new] = np.where(_is_simple(new, dimension), 1, -1)
    return verdicts[patterns] > 0


@cache
def _verdicts(dimension: int) -> np.ndarray:
    """Filled as patterns are met: few of the 2²⁷ in space ever are."""
    return np.zeros(2**3**dimension, np.int8)


def _is_simple(patterns: np.ndarray, dimension: int) -> np.ndarray:
    """The neighbours are one piece, and so is the gap at the centre's sides (Bertrand, 1994)."""
    offsets, bits = _offsets(dimension, 1), 1 << np.arange(3**dimension)
    steps = abs(offsets).sum(axis=1)
    others, sides, near = (int(bits[(steps > 0) & (steps <= most)].sum()) for most in (3, 1, 2))
    moves = [
        (3 ** (dimension - 1 - axis), int(bits[along > -1].sum()), int(bits[along < 1].sum()))
        for axis, along in enumerate(offsets.T)
    ]

    def is_one_piece(wanted: np.ndarray, within: np.ndarray, diagonally: bool) -> np.ndarray:
        reached, before = wanted & -wanted, None
        while not np.array_equal(reached, before):  # type: ignore[arg-type]
            before = reached
            for shift, ahead, behind in moves:
                start = reached if diagonally else before
                reached = reached | (start << shift) & ahead | (start >> shift) & behind
            reached &= within
        return (wanted != 0) & (reached & wanted == wanted)

    vein = patterns & others
    is_end = vein & (vein - 1) == 0
    return (
        ~is_end & is_one_piece(vein, vein, True) & is_one_piece(~vein & sides, ~vein & near, False)
    )
