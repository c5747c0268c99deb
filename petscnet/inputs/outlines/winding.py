"""How often a closed curve or surface winds around each point of a lattice.

A ray along x runs through each row of points. Each face that it crosses adds 1 or −1 to the points
beyond, so the work goes with the faces and the rows, and only a running sum with the points.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from petscnet.runtime.memory import Array

Indices = NDArray[np.intp]
_BATCH = 1 << 18  # pairs of a face and a ray


def winding_numbers(corners: Array, faces: Indices, lines: Sequence[Array]) -> NDArray[np.int8]:
    """`faces` lists the corners of each edge or triangle. The result is indexed [y, x]."""
    x, *others = lines
    steps = np.zeros((*(len(line) for line in others[::-1]), len(x) + 1), np.int8)
    cross = _cross_edges if len(lines) == 2 else _cross_triangles
    for near, rows in _pairs(corners, faces, others):
        rays = (line[row] for line, row in zip(others, rows, strict=True))
        beyond, signs = cross(corners[faces[near]], x, *rays)
        np.add.at(steps, (*rows[::-1], beyond), signs.astype(np.int8))
    return np.cumsum(steps, axis=-1, out=steps)[..., :-1]


def _pairs(
    corners: Array, faces: Indices, lines: list[Array]
) -> Iterator[tuple[Indices, list[Indices]]]:
    """Each face with each ray through its bounding box, less the box's lower sides."""
    above = [
        np.searchsorted(line, corners[:, k], "right")[faces] for k, line in enumerate(lines, 1)
    ]
    firsts, counts = [each.min(axis=1) for each in above], [np.ptp(each, axis=1) for each in above]
    totals = np.prod(counts, axis=0)
    ends = np.cumsum(totals)
    for start in range(0, ends[-1], _BATCH):
        pairs = np.arange(start, min(start + _BATCH, ends[-1]))
        near = np.searchsorted(ends, pairs, "right")
        rest, rows = pairs - (ends - totals)[near], []
        for first, count in zip(firsts, counts, strict=True):
            rest, offset = np.divmod(rest, count[near])
            rows.append(first[near] + offset)
        yield near, rows


def _cross_edges(edges: Array, x: Array, y: Array) -> tuple[Indices, Array]:
    """The first point beyond each crossing, and the crossing's sign."""
    (x0, y0), (x1, y1) = edges.transpose(1, 2, 0)
    crossing = x0 + (y - y0) / (y1 - y0) * (x1 - x0)
    # A point on the edge itself falls to the side that Matplotlib's test gives it.
    nearest = np.searchsorted((x[1:] + x[:-1]) / 2, crossing)
    is_before = ((y1 - y) * (x0 - x1) >= (x1 - x[nearest]) * (y0 - y1)) == (y1 > y0)
    return nearest + is_before, np.sign(y0 - y1)


def _cross_triangles(triangles: Array, x: Array, y: Array, z: Array) -> tuple[Indices, Array]:
    """The same, with the sign 0 where the ray misses."""
    u, v = triangles[..., 1] - y[:, np.newaxis], triangles[..., 2] - z[:, np.newaxis]
    (u0, v0), (u1, v1) = ((np.roll(u, k, axis=1), np.roll(v, k, axis=1)) for k in (-1, 1))
    areas = u0 * v1 - u1 * v0  # opposite each corner; a neighbour finds exactly the negative
    # A ray through an edge or a corner counts as a hair lower in y, and less than that in z.
    sides = np.sign(np.where(areas != 0, areas, np.where(v1 != v0, v1 - v0, u0 - u1)))
    signs = np.trunc(sides.sum(axis=1) / 3)
    total = areas.sum(axis=1)
    crossing = (areas * triangles[..., 0]).sum(axis=1) / np.where(total == 0, 1, total)
    return np.searchsorted(x, crossing), -signs
