"""Where a grid of pixels lies among the coordinates of the results."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from petscnet.settings.frame import UserFrame

_SAMPLES = 1 << 14


@dataclass(frozen=True, eq=False)
class Frame:
    """Pixel [k, j, i] is the point (i, j, k), and lies at origin + matrix·point."""

    matrix: np.ndarray
    origin: np.ndarray

    @classmethod
    def filling(cls, shape: tuple[int, ...], size: ArrayLike, corner: ArrayLike = 0) -> "Frame":
        cell = np.divide(size, shape[::-1])
        return cls(np.diag(cell), corner + cell / 2)

    @classmethod
    def of(cls, user: UserFrame) -> "Frame":
        """From the model's coordinates to the user's."""
        return cls(np.diag(user.scale), np.array(user.origin))

    @property
    def scale(self) -> float:
        """The side of a pixel; of an oblong one, that of a square as large."""
        return float(abs(np.linalg.det(self.matrix)) ** (1 / len(self.origin)))

    def position(self, points: np.ndarray) -> np.ndarray:
        return points @ self.matrix.T + self.origin

    def point(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self.origin) @ np.linalg.inv(self.matrix).T

    def centres(self, shape: tuple[int, ...]) -> np.ndarray:
        """The positions of all pixels, indexed [k, j, i, axis]."""
        return self.position(np.moveaxis(np.indices(shape)[::-1], 0, -1))

    def after(self, first: "Frame") -> "Frame":
        return Frame(self.matrix @ first.matrix, self.position(first.origin))

    def coarsened(self, shape: tuple[int, ...], coarse: tuple[int, ...]) -> "Frame":
        """That of another grid over the same rectangle."""
        return self.after(Frame.filling(coarse, shape[::-1], -0.5))


@dataclass(frozen=True, eq=False)
class Region:
    """A run's domain, or a leaf's blade."""

    shares: np.ndarray  # of each pixel, that lies in it
    frame: Frame

    @property
    def content(self) -> float:
        """Its area, or its volume, without the round-off that would show in a unit square's."""
        return float(f"{self.shares.sum() * abs(np.linalg.det(self.frame.matrix)):.13g}")

    def share_at(self, positions: np.ndarray) -> np.ndarray:
        places = self.frame.point(positions).T[::-1]
        return ndimage.map_coordinates(self.shares, places, float, 1, "grid-constant").T

    @cached_property
    def samples(self) -> np.ndarray:
        """Positions spread evenly over it: its pixels, or for many of those, fewer points."""
        inside = self.shares >= 0.5
        if (count := np.count_nonzero(inside)) <= _SAMPLES:
            return self.frame.position(np.argwhere(inside)[:, ::-1])
        # Multiples of irrational steps, which no regular network falls in step with.
        steps = np.sqrt([2, 3, 7][: inside.ndim])
        spread = np.outer(np.arange(math.ceil(_SAMPLES * inside.size / count)) + 0.5, steps) % 1
        spread *= inside.shape
        return self.frame.position(spread[inside[*spread.astype(int).T]][:, ::-1] - 0.5)
