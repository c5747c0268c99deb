"""Shapes that tell which cells they cover. They are small enough to broadcast."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from petscnet.inputs.outlines.placing import Box, Move, Size
from petscnet.inputs.outlines.winding import winding_numbers
from petscnet.runtime.errors import InputError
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
        note = f"The shape spans {drawn} in its file. Since {cause}, it was {deed} to {self.box}."
        self.notes = [*self.notes, note]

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
    def through(cls, corners: Array) -> "Boundary":
        starts = np.arange(len(corners))
        return cls(corners, np.column_stack([starts, np.roll(starts, -1)]), [])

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
        self, inside: NDArray[np.bool_], frame: Box, notes: list[str], is_page: bool
    ) -> None:
        self.frame, self.notes, self._is_page = frame, notes, is_page
        self._bits = np.packbits(inside, axis=-1, bitorder="little")
        self._cells = inside.shape[::-1]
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
        ends: list[list[int]] = []
        axes = range(self._bits.ndim)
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


def number_by_size(inside: NDArray[np.bool_]) -> NDArray[np.int32]:
    """k in the k-th largest piece, and 0 outside."""
    labels, _ = ndimage.label(inside)
    order = np.argsort(-np.bincount(labels[inside])[1:], kind="stable")
    return np.r_[0, np.argsort(order) + 1].astype(np.int32)[labels]


def largest_piece(inside: NDArray[np.bool_], piece: int | None) -> NDArray[np.bool_]:
    """The `piece`-th largest, or all of them."""
    if not inside.any():
        raise InputError("it encloses no area. Draw the outline as one closed path.")
    if piece is None:
        return inside
    labels = number_by_size(inside)
    if piece > labels.max():
        raise no_such_piece(piece, labels.max())
    return labels == piece


def no_such_piece(piece: int, count: int) -> InputError:
    return InputError(f"there is no piece {piece} among its {count}. Lower -domain_piece.")


def _numbers(size: Size) -> str:
    return as_text([f"{side:g}" for side in size])
