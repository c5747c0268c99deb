"""How a grid is split among ranks. Everything here goes by array axis, so x comes last."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Offset = tuple[int, ...]


def neighbourhood(dimension: int) -> list[Offset]:
    """The offsets to all that touch a cell or a block, in the order of their numbers."""
    return [each for each in itertools.product((-1, 0, 1), repeat=dimension) if any(each)]


def faces(dimension: int) -> list[Offset]:
    """The offsets across the faces: backward and forward along x, then along y."""
    steps = np.eye(dimension, dtype=int)[::-1]
    return [tuple((sign * step).tolist()) for step in steps for sign in (-1, 1)]


def shifted(ghosted: NDArray, offset: Offset) -> NDArray:
    """A view that holds, in each cell of a block, the value of the neighbour at `offset`."""
    return ghosted[..., *(slice(1 + step, step - 1 or None) for step in offset)]


@dataclass(frozen=True)
class Blocks:
    """`ranks[J, I]` owns rows cuts[0][J] to cuts[0][J+1] and columns cuts[1][I] to cuts[1][I+1]."""

    ranks: NDArray[np.int64]
    cuts: tuple[NDArray[np.int64], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(cuts[-1]) for cuts in self.cuts)

    def position(self, rank: int) -> tuple[int, ...]:
        return tuple(np.argwhere(self.ranks == rank)[0].tolist())

    def extent(self, rank: int) -> tuple[range, ...]:
        """The global indices of a rank's block."""
        places = zip(self.cuts, self.position(rank), strict=True)
        return tuple(range(*cuts[place : place + 2]) for cuts, place in places)

    def neighbour(self, rank: int, offset: Offset) -> int | None:
        place = np.add(self.position(rank), offset)
        exists = np.all((place >= 0) & (place < self.ranks.shape))
        return int(self.ranks[*place]) if exists else None

    def owner(self, *cell: int) -> int:
        places = zip(self.cuts, cell, strict=True)
        return int(self.ranks[*(np.searchsorted(cuts, n, "right") - 1 for cuts, n in places)])
