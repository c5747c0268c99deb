"""Telling what people make from what grows, by its outline."""

from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull
from skimage.measure import approximate_polygon, find_contours

from petscnet.inputs.photos.masks import frame

_SIDE = 500  # pixels; a larger piece is thinned to about this


class Shape:
    """One piece, without its holes."""

    def __init__(self, labels: np.ndarray, k: int, box: tuple[slice, ...]) -> None:
        step = 1 + min(labels[box].shape) // _SIDE
        piece = labels[box] == k
        self.area = int(piece.sum())
        contact = np.count_nonzero(frame(labels) == k)
        self.on_frame = contact / (2 * sum(piece.shape))  # the share of its girth
        thinned = np.pad(ndimage.maximum_filter(piece, step)[::step, ::step], 1)
        self.outline = step * max(find_contours(thinned, 0.5), key=len)
        self._hull = ConvexHull(self.outline)
        corners = self.outline[self._hull.vertices] @ [1, 1j]
        sides = corners - np.roll(corners, 1)
        turned = corners / (sides / abs(sides))[:, None]
        spans = np.c_[np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)]
        self.width, self.length = np.sort(spans[spans.prod(axis=1).argmin()])

    @property
    def runs_off(self) -> bool:
        return self.on_frame > 0.06

    @property
    def is_rectangle(self) -> bool:
        return self._hull.volume > 0.9 * self.width * self.length

    @property
    def is_disc(self) -> bool:
        return 4 * np.pi * self.area > 0.96 * self._hull.area**2

    @property
    def is_line(self) -> bool:
        return self.area < 0.12 * self._hull.volume

    @cached_property
    def straight(self) -> float:
        """The share of the hull's girth that lies in long straight sides."""
        corners = approximate_polygon(self.outline, max(1.5, 0.004 * self.length))
        sides = np.hypot(*np.diff(corners, axis=0).T)
        return float(sides[sides > 0.3 * self.length].sum() / self._hull.area)

    @property
    def is_sheet(self) -> bool:
        corners = self.outline[np.r_[self._hull.vertices, self._hull.vertices[0]]]
        sides = np.hypot(*np.diff(approximate_polygon(corners, 0.006 * self.length), axis=0).T)
        return (
            self.area > 0.85 * self._hull.volume and np.sort(sides)[-5:].sum() > 0.88 * sides.sum()
        )


def shapes(labels: np.ndarray, most: int) -> list[Shape]:
    boxes = ndimage.find_objects(labels, min(most, labels.max()))
    return [Shape(labels, k, box) for k, box in enumerate(boxes, 1)]
