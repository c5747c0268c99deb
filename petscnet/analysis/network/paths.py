"""Polylines, with a row for each point and x first. The unit of length is the pixel."""

from functools import cache

import numpy as np
from scipy import ndimage

from petscnet.analysis.network.ties import SLACK, levelled

_SMOOTHING_PIXELS = 3
_RAYS_IN_SPACE = 12
_KEPT_TURN, _KEPT_PIXELS = 0.05, 8


def norm(vectors: np.ndarray) -> np.ndarray:
    return np.hypot.reduce(vectors, axis=-1)


def unit(vectors: np.ndarray) -> np.ndarray:
    """A vector without length stays as it is."""
    return vectors / np.maximum(norm(vectors), SLACK)[..., None]


def length(path: np.ndarray) -> float:
    """Rounded, so that it is the same from either end."""
    return round(float(norm(path[1:] - path[:-1]).sum()), 9)


def evenly_spaced(path: np.ndarray) -> np.ndarray:
    """The same line with a point about every pixel."""
    travelled = np.zeros(len(path))
    norm(path[1:] - path[:-1]).cumsum(out=travelled[1:])
    steps = max(round(round(float(travelled[-1]), 9)), 2)
    stations = np.arange(steps + 1) * (travelled[-1] / steps)
    return np.array([np.interp(stations, travelled, along) for along in path.T]).T


def smoothed(path: np.ndarray) -> np.ndarray:
    """The line without the grid's staircase, which would add up to 13% to its length."""
    path = evenly_spaced(path)
    # Mirrored steps are a reflection through the end points, which keeps those in place.
    steps = ndimage.correlate1d(path[1:] - path[:-1], _gaussian(), axis=0, mode="reflect")
    path[1:-1] = path[0] + steps[:-1].cumsum(axis=0)
    return path


@cache
def _gaussian() -> np.ndarray:
    reach = 4 * _SMOOTHING_PIXELS
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / _SMOOTHING_PIXELS) ** 2)
    return weights / weights.sum()


def corners(path: np.ndarray) -> np.ndarray:
    """Enough of a smooth path's points to keep its shape and its length."""
    headings = unit(path[1:] - path[:-1])
    turned = norm(headings[1:] - headings[:-1]).cumsum() // _KEPT_TURN
    is_kept = np.arange(len(path)) % _KEPT_PIXELS == 0
    is_kept[1:-1] |= np.diff(turned, prepend=0) > 0
    is_kept[-1] = True
    return path[is_kept]


def points_within(path: np.ndarray, distance: float) -> int:
    """How many points the path has before it first comes further than this from its start."""
    return int(np.logical_and.accumulate(norm(path - path[0]) < distance + SLACK).sum())


def leaving_line(path: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """A point and the unit direction of the line on which a vein leaves a node of this radius.

    A skeleton bends where veins merge, so the line is fitted to a stretch clear of both ends.
    """
    path = evenly_spaced(path)
    first = min(round(1.5 * radius), len(path) // 3)
    last = min(first + round(4 * radius) + 12, 2 * len(path) // 3)
    stretch = path[first : last + 1]
    count = len(stretch)
    return stretch.sum(axis=0) / count, unit((np.arange(count) - (count - 1) / 2) @ stretch)


def rays_across(directions: np.ndarray) -> np.ndarray:
    """Unit vectors evenly around each direction, [..., ray, axis]. A mirror only reorders them."""
    if directions.shape[-1] == 2:
        return directions[..., None, ::-1] * np.array([[-1, 1], [1, -1]])
    flattest_axis = np.eye(3)[levelled(abs(directions), 1).argmin(axis=-1)]
    first = unit(np.cross(directions, flattest_axis))
    angles = np.linspace(0, 2 * np.pi, _RAYS_IN_SPACE, endpoint=False)[:, None]
    second = np.cross(directions, first)
    return np.cos(angles) * first[..., None, :] + np.sin(angles) * second[..., None, :]
