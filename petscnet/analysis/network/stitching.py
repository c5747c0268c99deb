"""The centre lines of a whole bitmap, thinned tile by tile, as chains of points."""

from typing import NamedTuple

import numpy as np

from petscnet.analysis.network import forests, tiles
from petscnet.analysis.network.bitmap import Bitmap
from petscnet.analysis.network.thinning import centre_lines, distance_to_edge
from petscnet.runtime.jit import Places, kernel
from petscnet.runtime.mpi import MPI
from petscnet.runtime.resampling import Box

_FIRST_HALO = {2: 32, 3: 16}  # by dimension
_BEYOND = 8  # pixels of a halo, beyond the width of the widest vein
_MARGIN = 2  # half pixels, so that no neighbour's number wraps around to another row


class Chains(NamedTuple):
    """Runs of points from node to node, and bare rings."""

    paths: list[np.ndarray]
    ends: np.ndarray  # the numbers of each one's first and last node
    radii: np.ndarray  # of the veins at those nodes


def trace_chains(veins: Bitmap, comm: MPI.Comm) -> Chains:
    """Points with three neighbours or more are one node where they touch; so no cycle is false."""
    grid = tuple(2 * count + 2 * _MARGIN for count in veins.shape)
    keys = _stitched(veins, grid, comm)
    if not (count := len(keys)):
        return Chains([], np.empty((0, 2), int), np.empty((0, 2)))
    pairs = _neighbours(keys, grid)
    points = np.empty((count, len(grid)))
    for axis, side in enumerate(grid[::-1]):
        keys, points[:, axis] = np.divmod(keys, side)
    points = (points - _MARGIN) / 2
    degree = np.bincount(pairs.ravel(), minlength=count)
    is_inner = (degree > 2)[pairs].all(axis=1)
    inner, pairs = pairs[is_inner], pairs[~is_inner]
    chained, starts = _chained(pairs, degree)
    ends = chained[np.column_stack([starts[:-1], starts[1:] - 1])]

    nodes = np.union1d(ends, inner)
    links = np.searchsorted(nodes, inner)
    knot = forests.pieces(links, len(nodes))
    np.maximum.at(widest := np.zeros(len(nodes)), knot, veins.radius(points[nodes]))
    for along in points.T:
        along[nodes] = (np.bincount(knot, along[nodes]) / np.bincount(knot))[knot]
    ends = knot[np.searchsorted(nodes, ends)]
    return Chains(np.split(points[chained], starts[1:-1])[: len(ends)], ends, widest[ends])


def _stitched(veins: Bitmap, grid: tuple[int, ...], comm: MPI.Comm) -> np.ndarray:
    """The points' sorted numbers on `grid`. Halos grow until neighbours agree along their seam."""
    boxes, turns = tiles.tiles_of(veins.shape), _turns(veins)
    halos, found = dict.fromkeys(range(len(boxes)), _FIRST_HALO[len(grid)]), {}

    def thinned(number: int) -> tuple[int, np.ndarray]:
        tile, halo = boxes[number], halos[number]
        while True:
            window, _ = tiles.with_halo(tile, halo, veins.shape)
            radii = distance_to_edge(veins[window])
            needed = int(2 * radii.max()) + _BEYOND
            if needed <= halo or radii.shape == veins.shape:
                break
            halo = needed + needed // 8
        points = centre_lines(radii, turns)[:, ::-1] + tiles.corner_of(window)
        places = (2 * points).astype(int).T + _MARGIN
        return halo, np.ravel_multi_index(places[:, _is_near(places, tile)], grid)

    pending = list(halos)
    while True:
        for number, result in zip(pending, tiles.shared_out(comm, thinned, pending), strict=True):
            halos[number], found[number] = 2 * result[0], result[1]
        keys = np.unique(np.concatenate([*found.values()]))
        disputed = _disputed(keys, boxes, found, grid)
        pending = [number for number, tile in enumerate(boxes) if _is_near(disputed, tile).any()]
        if not pending:
            return keys


def _is_near(places: np.ndarray, tile: Box) -> np.ndarray:
    """In the tile or within a pixel of it. `places` has a row for each axis, in half pixels."""
    low = 2 * tiles.corner_of(tile)[:, None] + _MARGIN
    return (
        (places >= low - 2) & (places <= low + 2 * np.array(tiles.shape_of(tile))[:, None])
    ).all(axis=0)


def _disputed(
    keys: np.ndarray, boxes: list[Box], found: dict[int, np.ndarray], grid: tuple[int, ...]
) -> np.ndarray:
    """The places of the points that one tile has, and another that sees them has not."""
    is_on_seam, rest = np.zeros(len(keys), bool), keys
    for count, side in zip(grid[::-1], tiles.SIDES[len(grid)][::-1], strict=True):
        rest, along = np.divmod(rest, count)
        is_on_seam |= (along - _MARGIN + 2) % (2 * side) <= 2
    keys = keys[is_on_seam]
    places, is_disputed = np.array(np.unravel_index(keys, grid)), np.zeros(len(keys), bool)
    for number, tile in enumerate(boxes):
        is_seen = _is_near(places, tile)
        is_disputed[is_seen] |= ~np.isin(keys[is_seen], found[number])
    return places[:, is_disputed]


def _turns(veins: Bitmap) -> tuple[int, ...]:
    """The veins' own spread orders the axes, so that a transposed field is thinned alike."""
    if len(veins.shape) == 2:
        return ()
    spread = np.zeros(3, int)
    for tile in tiles.tiles_of(veins.shape):
        pixels = np.argwhere(veins[tile]) + tiles.corner_of(tile)
        spread += ((2 * pixels + 1 - veins.shape) ** 2).sum(axis=0)
    return tuple(np.argsort(np.argsort(spread, kind="stable")))


def _neighbours(keys: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    steps = np.ravel_multi_index([*np.indices((3,) * len(grid))], grid).ravel()
    pairs = []
    for step in steps[len(steps) // 2 + 1 :] - steps[len(steps) // 2]:
        others = np.searchsorted(keys, keys + step).clip(max=len(keys) - 1)
        (ones,) = np.nonzero(keys[others] == keys + step)
        pairs.append(np.column_stack([ones, others[ones]]))
    return np.concatenate(pairs)


def _chained(pairs: np.ndarray, degree: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points of all chains, one after another, and where each starts and the last ends."""
    halves = pairs.ravel()
    follower = np.full(len(halves), -1)
    _link_halves(halves, degree, np.full(len(degree), -1), follower)
    chained, starts = np.empty(len(halves), int), np.zeros(len(pairs) + 1, int)
    count = _walk(halves, follower, chained, starts)
    return chained[: starts[count]], starts[: count + 1].copy()


@kernel
def _link_halves(halves: Places, degree: Places, first: Places, follower: Places) -> None:
    """Halves 2k and 2k + 1 are a link's ends. Pair the two that meet at a point along a line."""
    for half, point in enumerate(halves):
        if degree[point] == 2 and first[point] >= 0:
            follower[half], follower[first[point]] = first[point], half
        first[point] = half


@kernel
def _walk(halves: Places, follower: Places, chained: Places, starts: Places) -> int:
    """From the nodes first, and then around what is left. A half that is used up follows −2."""
    count = at = 0
    for is_ring in range(2):
        for half in range(len(halves)):
            if follower[half] == -2 or (follower[half] >= 0 and not is_ring):
                continue
            chained[at] = halves[half]
            at += 1
            while half >= 0 and follower[half] != -2:
                chained[at] = halves[half ^ 1]
                at += 1
                onward = follower[half ^ 1]
                follower[half] = follower[half ^ 1] = -2
                half = onward
            count += 1
            starts[count] = at
    return count
