"""Outlines, and where they lie in the run's rectangle. They are small enough to broadcast."""

from abc import ABC, abstractmethod

import numpy as np
from matplotlib.path import Path as Curve
from numpy.typing import ArrayLike

Size = tuple[float, ...]


class Outline(ABC):
    aspect: float  # width / height
    notes: list[str]  # what the reader decided, for the user to check

    @abstractmethod
    def contains(self, x: ArrayLike, y: ArrayLike, size: Size) -> np.ndarray:
        """Which of the points lie inside, once the outline is placed in the rectangle `size`."""

    def notes_for(self, size: Size) -> list[str]:
        """`notes`, and whatever more there is to say of the placing in this rectangle."""
        return self.notes

    def _fractions(self, x: ArrayLike, y: ArrayLike, size: Size) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates that run from 0 to 1 over the outline's frame, fitted and centred."""
        height = min(size[1], size[0] / self.aspect)
        across = 0.5 + (np.asarray(x) - size[0] / 2) / (height * self.aspect)
        up = 0.5 + (np.asarray(y) - size[1] / 2) / height
        return across, up


class Silhouette(Outline):
    """The pixels of an image. The whole image is the frame, so its margins are kept."""

    def __init__(self, inside: np.ndarray, aspect: float, notes: list[str]) -> None:
        self.aspect, self.notes = aspect, notes
        self._shape = inside.shape
        self._bits = np.packbits(inside[::-1], axis=1, bitorder="little")  # row 0 at y = 0

    def contains(self, x: ArrayLike, y: ArrayLike, size: Size) -> np.ndarray:
        across, up = self._fractions(x, y, size)
        rows, columns = self._shape
        row = np.clip((up * rows).astype(int), 0, rows - 1)
        column = np.clip((across * columns).astype(int), 0, columns - 1)
        pixel_is_set = (self._bits[row, column // 8] >> column % 8) & 1 == 1
        return pixel_is_set & (across >= 0) & (across < 1) & (up >= 0) & (up < 1)


class Polygon(Outline):
    """Corners in the domain's own coordinates if they all fit the rectangle; else it is scaled."""

    def __init__(self, corners: np.ndarray) -> None:
        self._corners = corners
        self._lowest, self._highest = corners.min(axis=0), corners.max(axis=0)
        width, height = self._highest - self._lowest
        self.aspect, self.notes = float(width / height), []

    def contains(self, x: ArrayLike, y: ArrayLike, size: Size) -> np.ndarray:
        corners = self._corners
        if not self._fits(size):
            x, y = self._fractions(x, y, size)
            corners = (corners - self._lowest) / (self._highest - self._lowest)
        points = np.stack(np.broadcast_arrays(x, y), axis=-1)
        return Curve(corners).contains_points(points.reshape(-1, 2)).reshape(points.shape[:-1])

    def notes_for(self, size: Size) -> list[str]:
        if self._fits(size):
            return self.notes
        (left, bottom), (right, top) = self._lowest, self._highest
        return [
            *self.notes,
            f"The polygon spans [{left:g}, {right:g}] × [{bottom:g}, {top:g}], beyond "
            f"-size {size[0]:g},{size[1]:g}, so it was scaled to fit and centred.",
        ]

    def _fits(self, size: Size) -> bool:
        slack = 1e-6 * max(size)  # a computed corner may miss the wall by round-off
        return bool(np.all(self._lowest >= -slack) and np.all(self._highest <= np.add(size, slack)))
