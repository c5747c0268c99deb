"""Where a shape that comes from a file lies in the run's rectangle or box."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, special

from petscnet.runtime.memory import Array

Size = tuple[float, ...]
Extent = tuple[float, float, float, float]  # left, right, bottom and top, as imshow has them

_MOST_GROWTH = 8  # in the number of voxels, when long ones are turned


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
    """An affine map, point ↦ matrix·point + shift, as from a file's coordinates to the run's."""

    matrix: Array
    shift: Array

    @classmethod
    def scaling(cls, factors: ArrayLike, shift: ArrayLike = 0) -> "Move":
        return cls(np.diag(factors).astype(float), np.full(np.shape(factors), shift, float))

    @classmethod
    def turning(cls, degrees: float, pivot: Array) -> "Move":
        """Anticlockwise."""
        cos, sin = special.cosdg(degrees % 360), special.sindg(degrees % 360)  # exact at 90°
        matrix = np.array([[cos, -sin], [sin, cos]])
        return cls(matrix, pivot - matrix @ pivot)

    @classmethod
    def between(cls, start: Box, end: Box) -> "Move":
        factors = end.span / start.span
        return cls.scaling(factors, end.centre - factors * start.centre)

    @classmethod
    def into(cls, box: Box, size: Size, fill: bool, blur: float = 0) -> "Move":
        """None where the box lies in `size`, else a shift if that is enough. `fill` scales it."""
        slack = 1e-6 * max(size) + blur  # a computed corner may miss the wall by round-off
        walls = np.add(size, slack)
        if not fill and np.all(box.low >= -slack) and np.all(box.high <= walls):
            return cls.scaling(np.ones(len(size)))
        scale = float(np.min(size / box.span)) if fill or np.any(box.span > walls) else 1.0
        return cls.scaling([scale] * len(size), np.divide(size, 2) - scale * box.centre)

    def __call__(self, points: ArrayLike) -> Array:
        return np.asarray(points) @ self.matrix.T + self.shift

    def then(self, other: "Move") -> "Move":
        return Move(other.matrix @ self.matrix, other(self.shift))

    def inverse(self) -> "Move":
        matrix = np.linalg.inv(self.matrix)
        return Move(matrix, -matrix @ self.shift)

    def of(self, box: Box) -> Box:
        """The box around the moved one."""
        return Box(self(box.centre), abs(self.matrix) @ box.span)


def moved_pixels(
    pixels: NDArray, frame: Box, move: Move, goes_on: bool = False
) -> tuple[NDArray, Box]:
    """Pixels or voxels that fill `frame`, as they fill the box around it after the move.

    They are indexed [y, x]. A move that is oblique to the axes interpolates them, and then the new
    corners hold 0, or go on as at the edge.
    """
    cells, box = np.array(pixels.shape[::-1]), move.of(frame)
    edges = move.matrix * (frame.span / cells)  # each column is one of a pixel's
    is_along = abs(edges) * cells > 1e-3 * abs(edges).max(axis=1, keepdims=True)
    if is_along.sum() == len(cells):
        order = is_along.argmax(axis=1)
        signs = (slice(None, None, int(np.sign(edges[k, axis]))) for k, axis in enumerate(order))
        return pixels.T.transpose(order)[*signs].T, box
    steps = 1 / np.linalg.norm(np.linalg.inv(edges), axis=0)  # none passes over a pixel
    counts = box.span / steps
    excess = max(1, counts.prod() / (_MOST_GROWTH * cells.prod()))
    counts = np.ceil(counts / excess ** (1 / len(cells)))
    back = Move.between(Box((counts - 1) / 2, counts), box).then(move.inverse())
    back = back.then(Move.between(frame, Box((cells - 1) / 2, cells)))
    is_mask = pixels.dtype == bool
    moved = ndimage.affine_transform(
        pixels.view(np.uint8) if is_mask else pixels,  # which rounds at one half
        back.matrix[::-1, ::-1],
        back.shift[::-1],
        tuple(counts[::-1].astype(int)),
        np.uint8 if is_mask else np.promote_types(pixels.dtype, np.float32),
        order=1,
        mode="nearest" if goes_on else "grid-constant",
    )
    return moved.view(bool) if is_mask else moved, box
