"""Polylines, with a row for each point and x first. The unit of length is the pixel.

A leaf has some 100,000 of them, and most are short; hence kernels, whose calls cost little.
"""

import numpy as np

from petscnet.analysis.network.ties import SLACK, levelled
from petscnet.runtime.jit import Line, Plane, kernel, subroutine

_SMOOTHING_PIXELS = 3
_GAUSSIAN = np.exp(-0.5 * np.linspace(-4, 4, 8 * _SMOOTHING_PIXELS + 1) ** 2)
_GAUSSIAN /= _GAUSSIAN.sum()
_RAYS_IN_SPACE = 12
_KEPT_TURN, _KEPT_PIXELS = 0.05, 8


def norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def unit(vectors: np.ndarray) -> np.ndarray:
    """A vector without length stays as it is."""
    return vectors / np.maximum(norm(vectors), SLACK)[..., None]


def length(path: np.ndarray) -> float:
    """Rounded, so that it is the same from either end."""
    return round(_length(np.ascontiguousarray(path)), 9)


def evenly_spaced(path: np.ndarray) -> np.ndarray:
    """The same line with a point about every pixel."""
    path = np.ascontiguousarray(path)
    spaced = np.empty((max(round(length(path)), 2) + 1, path.shape[1]))
    _space_evenly(path, spaced)
    return spaced


def smoothed(path: np.ndarray) -> np.ndarray:
    """The line without the grid's staircase, which would add up to 13% to its length."""
    path = evenly_spaced(path)
    smooth = path.copy()
    _smooth(path, _GAUSSIAN, smooth)
    return smooth


def corners(path: np.ndarray, pixel: float) -> np.ndarray:
    """Enough of a smooth path's points to keep its shape and its length."""
    kept = np.array(path, order="C")
    return kept[: _keep_corners(kept, _KEPT_PIXELS * pixel)]


def subdivided(lines: list[np.ndarray], longest: float) -> tuple[np.ndarray, np.ndarray]:
    """The points of all lines, with more in any step longer than this, and each one's line."""
    points, sizes = np.concatenate(lines), [*map(len, lines)]
    owner = np.repeat(np.arange(len(lines), dtype=np.int32), sizes)
    steps = np.diff(points, axis=0)
    more = (norm(steps) / longest * (1 - SLACK)).astype(np.int32) * (owner[1:] == owner[:-1])
    (long,) = np.nonzero(more)
    step = long.repeat(more[long])
    share = (np.arange(len(step)) - np.searchsorted(step, step) + 1) / (more[step] + 1)
    return np.r_[points, points[step] + share[:, None] * steps[step]], np.r_[owner, owner[step]]


def points_within(path: np.ndarray, distance: float) -> int:
    """How many points the path has before it first comes further than this from its start."""
    return _points_within(np.ascontiguousarray(path), distance + SLACK)


def leaving_line(path: np.ndarray, radius: float) -> np.ndarray:
    """A point and the unit direction of the line on which a vein leaves a node of this radius.

    A skeleton bends where veins merge, so the line is fitted to a stretch clear of both ends.
    """
    path = evenly_spaced(path)
    first = min(round(1.5 * radius), len(path) // 3)
    last = min(first + round(4 * radius) + 12, 2 * len(path) // 3)
    line = np.zeros((2, path.shape[1]))
    _fit_line(path[first : last + 1], line)
    return line


def rays_across(directions: np.ndarray) -> np.ndarray:
    """Unit vectors evenly around each direction, [..., ray, axis]. A mirror only reorders them."""
    if directions.shape[-1] == 2:
        return directions[..., None, ::-1] * np.array([[-1, 1], [1, -1]])
    flattest_axis = np.eye(3)[levelled(abs(directions), 1).argmin(axis=-1)]
    first = unit(np.cross(directions, flattest_axis))
    angles = np.linspace(0, 2 * np.pi, _RAYS_IN_SPACE, endpoint=False)[:, None]
    second = np.cross(directions, first)
    return np.cos(angles) * first[..., None, :] + np.sin(angles) * second[..., None, :]


@subroutine
def _gap(path: Plane, one: int, other: int) -> float:
    square = 0.0
    for axis in range(path.shape[1]):
        square += (path[one, axis] - path[other, axis]) ** 2
    return np.sqrt(square)


@kernel
def _length(path: Plane) -> float:
    total = 0.0
    for k in range(1, len(path)):
        total += _gap(path, k - 1, k)
    return total


@kernel
def _space_evenly(path: Plane, spaced: Plane) -> None:
    step, k, behind = _length(path) / (len(spaced) - 1), 0, 0.0
    for n in range(len(spaced)):
        while k < len(path) - 2 and behind + _gap(path, k, k + 1) < n * step:
            behind += _gap(path, k, k + 1)
            k += 1
        ahead = min(k + 1, len(path) - 1)
        share = (n * step - behind) / max(_gap(path, k, ahead), 1e-300)
        for axis in range(path.shape[1]):
            spaced[n, axis] = path[k, axis] + min(share, 1) * (path[ahead, axis] - path[k, axis])
    for axis in range(path.shape[1]):
        spaced[-1, axis] = path[-1, axis]


@kernel
def _smooth(path: Plane, weights: Line, smooth: Plane) -> None:
    """Mirrored steps are a reflection through the end points, which keeps those in place."""
    steps = len(path) - 1
    for n in range(steps - 1):
        for axis in range(path.shape[1]):
            smooth[n + 1, axis] = smooth[n, axis]
        for k, weight in enumerate(weights):
            at = n + k - len(weights) // 2
            if not 0 <= at < steps:
                at %= 2 * steps
                at = min(at, 2 * steps - 1 - at)
            for axis in range(path.shape[1]):
                smooth[n + 1, axis] += weight * (path[at + 1, axis] - path[at, axis])


@kernel
def _keep_corners(path: Plane, furthest: float) -> int:
    """Move them to the front. One is kept once the chord from the last has fallen short."""
    count, travelled = 1, _gap(path, 0, 1)
    for k in range(1, len(path)):
        onward = _gap(path, k, min(k + 1, len(path) - 1))
        chord = _gap(path, count - 1, min(k + 1, len(path) - 1))
        travelled += onward
        if k == len(path) - 1 or chord > furthest or chord < travelled * (1 - _KEPT_TURN**2 / 8):
            for axis in range(path.shape[1]):
                path[count, axis] = path[k, axis]
            count, travelled = count + 1, onward
    return count


@kernel
def _points_within(path: Plane, distance: float) -> int:
    count = 0
    while count < len(path) and _gap(path, 0, count) < distance:
        count += 1
    return count


@kernel
def _fit_line(stretch: Plane, line: Plane) -> None:
    square = 0.0
    for axis in range(stretch.shape[1]):
        for k in range(len(stretch)):
            line[0, axis] += stretch[k, axis] / len(stretch)
            line[1, axis] += (k - (len(stretch) - 1) / 2) * (stretch[k, axis] - stretch[0, axis])
        square += line[1, axis] ** 2
    for axis in range(stretch.shape[1]):
        line[1, axis] /= max(np.sqrt(square), SLACK)
