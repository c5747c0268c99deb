"""Polylines. A point is the complex number x + iy, and the unit of length is the pixel."""

import numpy as np
from scipy import ndimage

from petscnet.analysis.network.ties import SLACK

_SMOOTHING_PIXELS = 3


def length(path: np.ndarray) -> float:
    """Rounded, so that it is the same from either end."""
    return round(float(np.abs(np.diff(path)).sum()), 9)


def evenly_spaced(path: np.ndarray) -> np.ndarray:
    """The same line with a point about every pixel."""
    travelled = np.r_[0, np.abs(np.diff(path)).cumsum()]
    stations = np.linspace(0, travelled[-1], max(round(length(path)), 2) + 1)
    return np.interp(stations, travelled, path)


def smoothed(path: np.ndarray) -> np.ndarray:
    """The line without the grid's staircase, which would add up to 8% to its length."""
    margin = 4 * _SMOOTHING_PIXELS
    # Reflection through the end points keeps them in place.
    padded = np.pad(evenly_spaced(path), margin, mode="reflect", reflect_type="odd")
    return ndimage.gaussian_filter1d(padded, _SMOOTHING_PIXELS)[margin:-margin]


def points_within(path: np.ndarray, distance: float) -> int:
    """How many points the path has before it first comes further than this from its start."""
    return int(np.logical_and.accumulate(np.abs(path - path[0]) < distance + SLACK).sum())


def leaving_line(path: np.ndarray, radius: float) -> tuple[complex, complex]:
    """A point and the unit direction of the line on which a vein leaves a node of this radius.

    A skeleton bends where veins merge, so the line is fitted to a stretch clear of both ends.
    """
    path = evenly_spaced(path)
    first = min(round(1.5 * radius), len(path) // 3)
    last = min(first + round(4 * radius) + 12, 2 * len(path) // 3)
    stretch = path[first : last + 1]
    slope = np.polyfit(np.arange(len(stretch)), stretch, 1)[0]
    return stretch.mean(), np.exp(1j * np.angle(slope))
