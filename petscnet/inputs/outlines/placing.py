"""Where a shape that comes from a file lies in the run's rectangle or box."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from petscnet.runtime.memory import Array

Size = tuple[float, ...]
Extent = tuple[float, float, float, float]  # left, right, bottom and top, as imshow has them


class Box(NamedTuple):
    """Both go by coordinate, x first."""

    centre: Array
    span: Array

    @classmethod
    def around(cls, points: ArrayLike) -> "Box":
        low, high = np.min(points, axis=0), np.max(points, axis=0)
        return cls(low / 2 + high / 2, high - low)

    @classmethod
    def fitted(cls, sides: ArrayLike, size: Size) -> "Box":
        """The largest of these proportions that `size` holds, in its middle."""
        ratios = np.divide(sides, np.asarray(sides)[-1])
        return cls(np.divide(size, 2), ratios * np.min(size / ratios))

    @property
    def low(self) -> Array:
        return self.centre - self.span / 2

    @property
    def high(self) -> Array:
        return self.centre + self.span / 2

    @property
    def extent(self) -> Extent:
        (left, bottom), (right, top) = self.low.tolist(), self.high.tolist()
        return left, right, bottom, top

    def __str__(self) -> str:
        ends = (np.where(abs(end) < 1e-9 * self.span, 0, end) for end in (self.low, self.high))
        return " × ".join(f"[{low:g}, {high:g}]" for low, high in zip(*ends, strict=True))


class Move(NamedTuple):
    """From a file's coordinates to the run's: point·scale + shift."""

    scale: float
    shift: Array

    @classmethod
    def into(cls, box: Box, size: Size, fill: bool) -> "Move":
        """None where the box lies in `size`, else a shift if that is enough. `fill` scales it."""
        slack = 1e-6 * max(size)  # a computed corner may miss the wall by round-off
        walls = np.add(size, slack)
        if not fill and np.all(box.low >= -slack) and np.all(box.high <= walls):
            return cls(1.0, np.zeros(len(size)))
        scale = float(np.min(size / box.span)) if fill or np.any(box.span > walls) else 1.0
        return cls(scale, np.divide(size, 2) - scale * box.centre)

    def of(self, box: Box) -> Box:
        return Box(box.centre * self.scale + self.shift, box.span * self.scale)
