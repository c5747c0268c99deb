"""One rank's block of a stored field, brought from the file's grid to another."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from petscnet.runtime.memory import Array

_STRIP_CELLS = 1 << 21


def resample(
    read: Callable[[slice, slice], Array],
    stored: tuple[int, ...],
    shape: tuple[int, ...],
    block: tuple[slice, ...],
    sloped: bool = False,
) -> Array:
    """Cell averages onto a coarser grid, linear interpolation onto a finer one.

    Both are means with positive weights, so a positive semidefinite C stays so. `read` gives some
    rows and columns of a stack of stored planes, and is asked for a strip at a time.

    Where the grids do not nest, the average over a part of a cell is first order. `sloped` gives
    each stored cell its central slope, which is second order but has negative weights.
    """
    along_y, along_x = (_weights(*axis, sloped) for axis in zip(stored, shape, block, strict=True))
    columns = slice(int(along_x.indices.min()), int(along_x.indices.max()) + 1)
    height = max(1, _STRIP_CELLS // (columns.stop - columns.start))
    end = int(along_y.indices.max()) + 1
    result: Any = 0.0
    for first in range(int(along_y.indices.min()), end, height):
        rows = slice(first, min(first + height, end))
        planes = read(rows, columns)
        result += np.array([along_y[:, rows] @ (along_x[:, columns] @ p.T).T for p in planes])
    return result


def _weights(stored: int, wanted: int, part: slice, sloped: bool) -> sparse.csr_matrix:
    """[wanted cell, stored cell] along one axis."""
    cells, ratio = np.arange(part.start, part.stop)[:, np.newaxis], stored / wanted
    if ratio >= 1:
        left, right = cells * ratio, (cells + 1) * ratio
        near = np.floor(left) + np.arange(int(ratio) + 2)
        low, high = np.maximum(near, left), np.minimum(near + 1, right)
        weights = (high - low).clip(0) / ratio
        if sloped:
            lean = weights * ((low + high) / 2 - (near + 0.5)) / 2
            near, weights = np.hstack([near - 1, near, near + 1]), np.hstack([-lean, weights, lean])
    else:
        position = (cells + 0.5) * ratio - 0.5
        near = np.floor(position) + np.arange(2)
        weights = 1 - np.abs(near - position)
    places = np.broadcast_to(cells - part.start, near.shape), near.clip(0, stored - 1).astype(int)
    entries = weights.ravel(), (places[0].ravel(), places[1].ravel())
    matrix = sparse.csr_matrix(entries, shape=(cells.size, stored))
    matrix.eliminate_zeros()
    return matrix
