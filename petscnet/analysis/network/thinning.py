"""Thinning that prefers no direction, so that a mirrored shape has the mirrored centre lines.

The usual algorithms peel one side after another, and must choose between the two middle rows of
a vein. This one works on the grid of the pixels' centres, edges and corners, which has a middle
row. It peels by depth, and within a depth by the colours of a chessboard. The grid's sides are
odd, so every mirror keeps those colours; and points of one colour can go at once without changing
the topology (Guo and Hall, 1989).
"""

import numpy as np
from scipy import ndimage

_AROUND = np.array([(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)])
_LEVELS_PER_PIXEL = 8
_MARGIN = 2  # from the fine grid's edge to the first pixel's centre


def distance_to_edge(veins: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt(np.pad(veins, 1))[1:-1, 1:-1]


def centre_lines(veins: np.ndarray) -> np.ndarray:
    """The lines' points, column + i·row, in steps of half a pixel."""
    shape = ndimage.maximum_filter(_on_fine_grid(veins), 3)
    remains, width = shape.ravel(), shape.shape[1]
    around, depth = _AROUND @ (width, 1), _depth(veins).ravel()
    points = np.flatnonzero(remains)
    points = points[np.argsort(depth[points])]
    levels, starts = np.unique(depth[points], return_index=True)
    for level, pending in zip(levels, np.split(points, starts)[1:], strict=True):
        colour = 0
        while pending.size:
            has_turn = pending % 2 == colour
            tried = pending[has_turn]
            pattern = np.packbits(remains[tried[:, None] + around], axis=1)[:, 0]
            gone = tried[_CAN_GO[pattern]]
            remains[gone] = False
            bared = (gone[:, None] + around).ravel()
            bared = bared[remains[bared] & (depth[bared] <= level)]
            pending, colour = np.union1d(pending[~has_turn], bared), 1 - colour
    rows, columns = np.divmod(np.flatnonzero(remains), width)
    return (columns - _MARGIN + 1j * (rows - _MARGIN)) / 2


def _on_fine_grid(pixels: np.ndarray) -> np.ndarray:
    """The values at the pixels' centres, and zeros between and around them."""
    fine = np.zeros([2 * side - 1 for side in pixels.shape], pixels.dtype)
    fine[::2, ::2] = pixels
    return np.pad(fine, _MARGIN)


def _depth(veins: np.ndarray) -> np.ndarray:
    """A cubic spline of the distance to the edge; in integers, whose sums have no order."""
    depth = _on_fine_grid(np.rint(_LEVELS_PER_PIXEL * distance_to_edge(veins)).astype(np.int32))
    for axis in range(depth.ndim):
        depth = ndimage.correlate1d(depth, [1, 4, 6, 4, 1], axis, mode="constant")
    return depth // 8**depth.ndim


def _removable_patterns() -> np.ndarray:
    """For each pattern of neighbours: the point ends no line, joins nothing and fills no hole."""
    present = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(bool)
    side, corner = present[:, ::2], present[:, 1::2]
    pieces = (~side & (corner | np.roll(side, -1, axis=1))).sum(axis=1)
    return (pieces == 1) & (present.sum(axis=1) > 1)


_CAN_GO = _removable_patterns()
