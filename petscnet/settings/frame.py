"""-frame: the user's coordinates, in which points are given and results come out."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray


class UserFrame(NamedTuple):
    """The model's point p is the user's origin + scale·p.

    The scales have one magnitude. That of y is negative for a file whose y runs downward.
    """

    origin: tuple[float, ...]
    scale: tuple[float, ...]

    @classmethod
    def scaled(cls, dimension: int, unit: float = 1.0) -> "UserFrame":
        return cls((0.0,) * dimension, (unit,) * dimension)

    @classmethod
    def stored_in(cls, attributes: Mapping[str, Any]) -> "UserFrame":
        """That of a fields file. Without -frame it is the model's own."""
        if "frame_origin" not in attributes:
            return cls.scaled(len(attributes["size"]))
        return cls(*(tuple(map(float, attributes[f"frame_{name}"])) for name in cls._fields))

    def attributes(self) -> dict[str, NDArray]:
        return {f"frame_{name}": np.array(each) for name, each in self._asdict().items()}

    @property
    def unit(self) -> float:
        """The model's unit of length, in the user's."""
        return abs(self.scale[0])

    def to_user(self, points: ArrayLike) -> NDArray:
        return np.multiply(points, self.scale) + self.origin

    def to_model(self, points: ArrayLike) -> NDArray:
        return np.subtract(points, self.origin) / self.scale

    def extent(self, size: Sequence[float], axes: Sequence[int] = (0, 1)) -> tuple[Any, ...]:
        """The box's left, right, bottom and top in a view of two axes, as imshow takes them."""
        return tuple(float(end[k]) for k in axes for end in (self.origin, self.to_user(size)))

    def ranges(self, low: ArrayLike, high: ArrayLike) -> str:
        """A box of the model's, as text in the user's coordinates."""
        ends = np.sort([self.to_user(low), self.to_user(high)], axis=0).T
        return ", ".join(
            f"{name} from {start:.4g} to {end:.4g}"
            for name, (start, end) in zip("xyz", ends, strict=False)
        )
