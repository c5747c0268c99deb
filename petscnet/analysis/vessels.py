"""What a picture shows of a field in space. Lengths are in cells, and places are [z, y, x]."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.graph import MCP_Geometric

from petscnet.runtime.memory import Array

_FAINTEST = 0.005  # of the strongest vessels
_FAINTEST_OF_PEAK = 0.002  # the colours reach no lower
_MOST_FILLED = 0.25  # of the domain; more would hide the rest
_SPECK_CELLS = 16
_STEM_RADIUS = 0.9  # a thinner line could slip between the cells' centres


def faintest_shown(field: Array) -> float:
    """The value below which nothing is drawn. The spike at a small inlet hardly raises it."""
    values = field[np.isfinite(field)]
    common, strong, peak = np.quantile(values if values.size else 0, [1 - _MOST_FILLED, 0.999, 1])
    return max(min(common, peak / 2), _FAINTEST * strong, _FAINTEST_OF_PEAK * peak, 1e-100)


def height(field: Array) -> Array:
    """Positive in a vessel, for a field in units of `faintest_shown`.

    One level for all would lose the twigs or merge the boughs, so it is half of the greatest value
    nearby. That cuts a twig off where it nears a stronger bough, and a stem joins it again.
    """
    smooth, reach = ndimage.gaussian_filter(field, 0.6), max(2, max(field.shape) // 32)
    crests = ndimage.gaussian_filter(ndimage.maximum_filter(smooth, 2 * reach + 1), reach / 2)
    above = (smooth / np.maximum(crests / 2, 1) - 1).clip(-0.8)
    if len(stems := _stems(smooth, _pieces(above > 0))):
        near = np.nonzero(smooth > 0.1)
        distance, _ = KDTree(stems).query(np.transpose(near), distance_upper_bound=2)
        above[near] = np.maximum(above[near], 1 - distance / _STEM_RADIUS)
    pieces = _pieces(above > 0)
    cells = np.bincount(pieces.ravel())
    is_speck = cells < min(_SPECK_CELLS, cells[1:].max(initial=0))
    return np.where(is_speck[pieces], -abs(above), above)


def core_values(field: Array, is_vessel: np.ndarray, places: Array) -> Array:
    """The field on the vessels' axes, near `places` on their walls."""
    if not places.size:
        return np.empty(0)
    depth = ndimage.distance_transform_edt(np.pad(is_vessel, 1))[1:-1, 1:-1, 1:-1]
    axes = np.nonzero(is_vessel & (depth > ndimage.maximum_filter(depth, 3) - 0.3))
    count = min(8, len(axes[0]))
    _, nearest = KDTree(np.transpose(axes)).query(places.T, k=range(1, count + 1))
    return ndimage.maximum_filter(field, 3)[axes][nearest].mean(axis=1, dtype=float)


def _pieces(is_set: np.ndarray) -> np.ndarray:
    return ndimage.label(is_set, np.ones((3, 3, 3)))[0]


def _summits(values: Array, pieces: np.ndarray) -> np.ndarray:
    """The cell of each piece that has its greatest value."""
    cells = np.argwhere(pieces)
    cells = cells[np.argsort(-values[*cells.T])]
    return cells[np.unique(pieces[*cells.T], return_index=True)[1]]


def _stems(field: Array, pieces: np.ndarray) -> Array:
    """Points on the path of least resistance from each piece's far end to its tree's summit."""
    if pieces.max() < 2:
        return np.empty((0, 3))
    search = MCP_Geometric(np.where(field > 1, 1 / field.clip(1), -1))  # -1 bars the way
    resistance, _ = search.find_costs(_summits(field, _pieces(field > 1)))
    points = []
    for end in _summits(resistance, pieces):
        path = np.array(search.traceback(end), float)
        path = ndimage.gaussian_filter1d(path, 1.5, axis=0, mode="nearest")
        points += [path, (path[1:] + path[:-1]) / 2]
    return np.vstack(points)
