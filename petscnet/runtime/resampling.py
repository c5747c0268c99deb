"""Fields brought from one grid to another, a tile at a time. Everything goes by array axis."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy import sparse

from petscnet.runtime.memory import Array

Box = tuple[slice, ...]

TILE_CELLS = 1 << 18


def resample(
    read: Callable[..., Array],
    stored: tuple[int, ...],
    shape: tuple[int, ...],
    block: Box | None = None,
    sloped: bool = False,
) -> Array:
    """A `block` of the grid `shape`: cell averages if that is coarser, or linear interpolation.

    Both are means with positive weights, so a positive semidefinite C stays so. `read` takes a
    slice for each axis, and gives that tile of a stack of stored fields.

    Where the grids do not nest, the average over a part of a cell is first order. `sloped` gives
    each stored cell its central slope, which is second order but has negative weights.
    """
    block = block or whole(shape)
    weights = [_weights(*axis, sloped) for axis in zip(stored, shape, block, strict=True)]
    needed = tuple(slice(int(each.indices.min()), int(each.indices.max()) + 1) for each in weights)
    columns = [each.tocsc() for each in weights]
    shares = (_share(read(*tile), tile, columns) for tile in tiles(needed))
    return add_up(shares, tuple(part.stop - part.start for part in block))


def share_of(
    fields: Array, box: Box, stored: tuple[int, ...], shape: tuple[int, ...]
) -> tuple[Box, Array]:
    """What a stack of `fields` in one `box` of their grid adds to the resampled ones, and where."""
    axes = zip(stored, shape, whole(shape), strict=True)
    return _share(fields, box, [_weights(*axis, sloped=False).tocsc() for axis in axes])


def add_up(shares: Iterable[tuple[Box, Array]], shape: tuple[int, ...]) -> Array:
    total = np.empty(0)
    for box, share in shares:
        total = total if total.size else np.zeros((len(share), *shape))
        total[:, *box] += share
    return total


def coarsened(shape: tuple[int, ...], most: int) -> tuple[int, ...]:
    """Each side divided by the least whole number that brings it within `most`, and rounded up."""
    return tuple(math.ceil(cells / math.ceil(cells / most)) for cells in shape)


def for_picture(shape: tuple[int, ...], most: int) -> tuple[int, ...]:
    """`coarsened`; a volume gets no more cells than two such planes, 128³ for 1024²."""
    shape = coarsened(shape, most)
    share = min(1, 2 * most**2 / math.prod(shape)) ** (1 / len(shape))
    return tuple(max(1, int(cells * share + 1e-9)) for cells in shape)


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, cells) for cells in shape)


def tiles(box: Box, most: int | None = None) -> Iterator[Box]:
    """Parts of at most so many cells, with rows as long as can be: a file holds those together."""
    room, cuts = most or TILE_CELLS, []
    for part in reversed(box):
        step = max(1, min(room, part.stop - part.start))
        cuts.append(
            [slice(i, min(i + step, part.stop)) for i in range(part.start, part.stop, step)]
        )
        room //= step
    return itertools.product(*reversed(cuts))


def _share(fields: Array, box: Box, weights: Sequence[sparse.csc_matrix]) -> tuple[Box, Array]:
    places = []
    for axis, (part, matrix) in enumerate(zip(box, weights, strict=True), 1):
        reached = matrix[:, part]
        places.append(slice(int(reached.indices.min()), int(reached.indices.max()) + 1))
        lines = np.moveaxis(fields, axis, 0)
        means = reached[places[-1]] @ lines.reshape(len(lines), -1)
        fields = np.moveaxis(means.reshape(-1, *lines.shape[1:]), 0, axis)
    return tuple(places), fields


def _weights(stored: int, wanted: int, part: slice, sloped: bool) -> sparse.csr_matrix:
    """[wanted cell, stored cell] along one axis."""
    cells, ratio = np.arange(part.start, part.stop)[:, np.newaxis], stored / wanted
    if ratio >= 1:
        left, right = cells * ratio, (cells + 1) * ratio
        near = np.floor(left) + np.arange(int(ratio) + 2)
        low, high = np.maximum(near, left), np.minimum(near + 1, right)
        weights = (high - low).clip(0) / ratio
        if sloped:
            tilt = weights * ((low + high) / 2 - (near + 0.5)) / 2
            near, weights = np.hstack([near - 1, near, near + 1]), np.hstack([-tilt, weights, tilt])
    else:
        position = (cells + 0.5) * ratio - 0.5
        near = np.floor(position) + np.arange(2)
        weights = 1 - np.abs(near - position)
    places = np.broadcast_to(cells - part.start, near.shape), near.clip(0, stored - 1).astype(int)
    entries = weights.ravel(), (places[0].ravel(), places[1].ravel())
    matrix = sparse.csr_matrix(entries, shape=(cells.size, stored))
    matrix.eliminate_zeros()
    return matrix
