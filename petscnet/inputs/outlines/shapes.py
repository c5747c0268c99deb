"""Shapes that tell which cells they cover. They are small enough to broadcast."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from petscnet.inputs.outlines.placing import Box, Move, Size
from petscnet.inputs.outlines.winding import winding_numbers
from petscnet.runtime.memory import Array
from petscnet.settings.values import as_text


class Outline(ABC):
    box: Box  # around the shape: in the file's coordinates, and once placed in the run's
    notes: list[str]  # what the reader decided, for the user to check
    page: Box | None = None  # the picture or the stack, if the shape is a part of one
    y_is_down = False

    def place(self, size: Size, fill: bool) -> None:
        drawn = self.box
        if self.y_is_down:
            self._mirror(size[1])
        move = Move.into(self.box, size, fill)
        self._move(move)
        self.box = move.of(self.box)
        if move.scale == 1 and not move.shift.any():
            return
        cause = "-domain_fit is set" if fill else f"it reaches beyond -size {_numbers(size)}"
        deed = "shifted" if move.scale == 1 else f"scaled to fit, by the factor {move.scale:.6g},"
        self.notes.append(
            f"The shape spans {drawn} in its file. Since {cause}, it was {deed} to {self.box}."
        )

    @abstractmethod
    def covers(self, *lines: Array) -> NDArray[np.bool_]:
        """Which points of the lattice of these rising coordinates lie inside, indexed [y, x]."""

    @abstractmethod
    def _move(self, move: Move) -> None: ...

    @abstractmethod
    def _mirror(self, height: float) -> None: ...


class Boundary(Outline):
    """The edges of a polygon, or the triangles of a surface. What they wind around is inside."""

    def __init__(self, corners: Array, faces: NDArray[np.intp], notes: list[str]) -> None:
        self._corners, self._faces, self.notes = corners, faces, notes
        self.box = Box.around(corners)

    @classmethod
    def through(cls, corners: Array, y_is_down: bool = False) -> "Boundary":
        starts = np.arange(len(corners))
        polygon = cls(corners, np.column_stack([starts, np.roll(starts, -1)]), [])
        polygon.y_is_down = y_is_down
        return polygon

    def covers(self, *lines: Array) -> NDArray[np.bool_]:
        return self.winding(*lines) != 0

    def winding(self, *lines: Array) -> NDArray[np.int8]:
        return winding_numbers(self._corners, self._faces, lines)

    def _move(self, move: Move) -> None:
        self._corners = self._corners * move.scale + move.shift

    def _mirror(self, height: float) -> None:
        self._corners = self._corners * (1, -1) + (0, height)
        self.box = Box.around(self._corners)


class Mask(Outline):
    """Pixels or voxels, a bit for each, that fill a frame. A page keeps its margins."""

    def __init__(
        self, slices: Iterable[NDArray[np.bool_]], frame: Box, notes: list[str], is_page: bool
    ) -> None:
        """`slices` are the rows or the planes, in the order of their rising coordinate."""
        self.frame, self.notes, self._is_page = frame, notes, is_page
        packed = []
        for each in slices:
            packed.append(np.packbits(each, axis=-1, bitorder="little"))
        self._bits, self._cells = np.array(packed), (*each.shape[::-1], len(packed))
        self._find_box()

    def place(self, size: Size, fill: bool) -> None:
        if not self._is_page:
            return super().place(size, fill)
        if fill:
            self._move(Move.into(self.box, size, fill))
        else:
            self.frame = Box.fitted(self.frame.span, size)
        self.page = self.frame
        self._find_box()

    def covers(self, *lines: Array) -> NDArray[np.bool_]:
        places, within = [], []
        for line, centre, span, count in zip(lines, *self.frame, self._cells, strict=True):
            fraction = 0.5 + (line - centre) / span
            places.append((fraction * count).clip(0, count - 1).astype(int))
            within.append((fraction >= 0) & (fraction < 1))
        bit = np.left_shift(1, places[0] % 8).astype(np.uint8)
        inside = self._bits[np.ix_(*places[:0:-1], places[0] // 8)] & bit != 0
        for along in np.meshgrid(*within[::-1], indexing="ij", sparse=True):
            inside &= along
        return inside

    def _find_box(self) -> None:
        ends, axes = [], range(self._bits.ndim)
        for axis in reversed(axes):
            used = np.bitwise_or.reduce(self._bits, tuple(set(axes) - {axis}))
            found = np.flatnonzero(used if ends else np.unpackbits(used, bitorder="little"))
            ends.append([found[0], found[-1] + 1])
        self.box = Box.around(self.frame.low + np.transpose(ends) * self.frame.span / self._cells)

    def _move(self, move: Move) -> None:
        self.frame = move.of(self.frame)

    def _mirror(self, height: float) -> None:
        self._bits = self._bits[::-1]
        self.frame = Box(self.frame.centre * (1, -1) + (0, height), self.frame.span)
        self._find_box()


def _numbers(size: Size) -> str:
    return as_text([f"{side:g}" for side in size])
