"""Shapes that tell which cells they cover. They are small enough to broadcast."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from petscnet.inputs.outlines.placing import Box, Move, Size, moved_pixels
from petscnet.inputs.outlines.winding import winding_numbers
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.settings.values import as_text

if TYPE_CHECKING:
    from petscnet.inputs.stalk import Stalk


class Outline(ABC):
    box: Box  # around the shape, where it now lies
    move: Move  # from the file's own coordinates to there
    notes: list[str]  # what the reader decided, for the user to check
    page: Box | None = None  # the picture or the stack of which it is a part, before it was placed
    to_page: Move | None = None  # from the file's coordinates, if they are not the page's
    stalk: "Stalk | None" = None  # in the file's coordinates, if the shape was turned by it
    y_is_down = False
    blur = 0.0  # by how much the box may be off, for a drawing that has been turned into pixels

    def place(self, size: Size, fill: bool, turn: float | str | None = None) -> None:
        drawn = self.box
        if self.y_is_down:
            self.apply(Move.scaling((1, -1), (0, size[1])))
        if degrees := self._upright() if isinstance(turn, str) else turn:
            self.apply(Move.turning(degrees, self.box.centre))
        move = self._fit(size, fill)
        scale = move.matrix[0, 0]
        if self.page is not None or (scale == 1 and not move.shift.any()):
            return
        cause = "-domain_fit is set" if fill else f"it reaches beyond -size {_numbers(size)}"
        deed = "shifted" if scale == 1 else f"scaled to fit, by the factor {scale:.6g},"
        note = f"The shape spans {drawn} in its file. Since {cause}, it was {deed} to {self.box}."
        self.notes = [*self.notes, note]

    def place_in_corner(self) -> None:
        """At the origin, with a longest side of 1. So its place does not depend on the grid."""
        if self.y_is_down:
            self.apply(Move.scaling((1, -1)))
        scale = 1 / self.box.span.max()
        self.apply(Move.scaling([scale] * len(self.box.span), -scale * self.box.low))

    @property
    def from_page(self) -> Move:
        return self.to_page.inverse().then(self.move) if self.to_page else self.move

    @abstractmethod
    def covers(self, *lines: Array) -> NDArray[np.bool_]:
        """Which points of the lattice of these rising coordinates lie inside, indexed [y, x]."""

    @abstractmethod
    def apply(self, move: Move) -> None: ...

    def _fit(self, size: Size, fill: bool) -> Move:
        self.apply(move := Move.into(self.box, size, fill, self.blur))
        return move

    def _upright(self) -> float:
        """The turn, in degrees, after which the largest piece stands on its stalk."""
        from petscnet.inputs.stalk import STALK_CELLS, find_stalk  # slow to import

        step, low = self.box.span.max() / STALK_CELLS, self.box.low
        lines = (low[k] + np.arange(step / 2, self.box.span[k] + step, step) for k in (0, 1))
        stalk = find_stalk(largest_piece(self.covers(*lines), 1), (step, step))
        self.stalk = stalk._replace(point=tuple(self.move.inverse()(low + stalk.point)))
        degrees = (270 - stalk.heading) % 360 - 180
        doubt = f" The stalk is doubtful: {stalk.doubt}." if stalk.doubt else ""
        self.notes = [*self.notes, f"The shape is turned by {degrees:.1f}°, to be upright.{doubt}"]
        return degrees


class Boundary(Outline):
    """The edges of a polygon, or the triangles of a surface. What they wind around is inside."""

    def __init__(self, corners: Array, faces: NDArray[np.intp], notes: list[str]) -> None:
        self._corners, self._faces, self.notes = corners, faces, notes
        self.box, self.move = Box.around(corners), Move.scaling(np.ones(corners.shape[1]))

    @classmethod
    def through(cls, corners: Array) -> "Boundary":
        starts = np.arange(len(corners))
        return cls(corners, np.column_stack([starts, np.roll(starts, -1)]), [])

    def covers(self, *lines: Array) -> NDArray[np.bool_]:
        return winding_numbers(self._corners, self._faces, lines) != 0

    def apply(self, move: Move) -> None:
        self._corners, self.move = move(self._corners), self.move.then(move)
        self.box = Box.around(self._corners)


class Mask(Outline):
    """Pixels or voxels, a bit for each, that fill a frame. A page keeps its margins."""

    def __init__(
        self, inside: NDArray[np.bool_], frame: Box, notes: list[str], is_page: bool
    ) -> None:
        self.frame, self.notes, self.page = frame, notes, frame if is_page else None
        self.move = Move.scaling(np.ones(inside.ndim))
        self._hold(inside)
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

    def apply(self, move: Move) -> None:
        self.move = self.move.then(move)
        if np.array_equal(move.matrix, np.diag(abs(move.matrix.diagonal()))):
            self.frame = move.of(self.frame)
        else:
            inside = np.unpackbits(self._bits, -1, self._cells[0], "little").view(bool)
            inside, self.frame = moved_pixels(inside, self.frame, move)
            self._hold(largest_piece(inside, None))
        self._find_box()

    def _fit(self, size: Size, fill: bool) -> Move:
        if fill or self.page is None:
            return super()._fit(size, fill)
        frame = Box.fitted(self.frame.span, size)
        self.apply(move := Move.between(self.frame, frame))
        self.frame = frame  # without round-off, which would decide for centres on a pixel's edge
        return move

    def _hold(self, inside: NDArray[np.bool_]) -> None:
        self._bits = np.packbits(inside, axis=-1, bitorder="little")
        self._cells = inside.shape[::-1]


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
