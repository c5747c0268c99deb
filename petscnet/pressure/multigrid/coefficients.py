"""Numbers for each cell of a block, in single precision, as the multigrid's kernels read them."""

import numpy as np
from numpy.typing import NDArray

from petscnet.runtime.lanes import WIDTH
from petscnet.runtime.memory import large_zeros

Mask = NDArray[np.bool_]
Table = NDArray[np.int64]


class Coefficients:
    """Each row of cells, ghosts included, has its `count` rows of numbers side by side.

    They are padded with zeros to the `pitch`, so that a row's last pack lies within it.
    """

    def __init__(self, shape: tuple[int, ...], count: int) -> None:
        *rows, length = (n + 2 for n in shape)
        self.pitch, self._count = length + WIDTH - 2, count
        self.array = large_zeros((*rows, count, self.pitch), np.float32)
        self.flat, self.stack_axis = self.array.reshape(-1), len(rows)
        self.planes = np.moveaxis(self.array, -2, 0)[..., :length]

    def place(self, *cell: NDArray | int) -> Table:
        """In `flat`, of a cell's first number. It is linear, so it serves offsets too."""
        steps = np.delete(self.array.strides, -2) // self.array.itemsize
        return np.asarray(sum(step * index for step, index in zip(steps, cell, strict=True)))


def place_in_plane(shape: tuple[int, ...], *cell: NDArray | int) -> Table:
    """The same, in a flattened plane with ghosts around a block of this shape."""
    steps = np.cumprod([1, *(n + 2 for n in shape[:0:-1])])[::-1]
    return np.asarray(sum(step * index for step, index in zip(steps, cell, strict=True)))


def spans(mask: Mask) -> tuple[tuple[Table, ...], Table, Table]:
    """The rows that have a marked cell, and in each the first one and the end of the last."""
    rows = np.nonzero(mask.any(axis=-1))
    return rows, mask.argmax(axis=-1)[rows], mask.shape[-1] - mask[..., ::-1].argmax(axis=-1)[rows]
