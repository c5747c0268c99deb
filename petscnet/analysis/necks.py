"""How narrow a domain gets."""

import bisect

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

_TIP = 0.05  # of the domain's length: a tooth or a tip no longer than this is no part
_PROBES = 4000


def narrowest_width(inside: NDArray[np.bool_], spacing: tuple[float, ...]) -> float:
    """That of the largest ball which can travel to every part. It is right to about a cell."""
    inside = np.pad(inside[ndimage.find_objects(inside.astype(np.uint8))[0]], 1)
    steps = np.array(spacing[::-1])
    depth = ndimage.distance_transform_edt(inside, steps)
    rim = np.argwhere(inside & (depth <= steps.max()))
    rim = rim[:: len(rim) // _PROBES + 1] * steps

    def is_stuck(radius: float) -> bool:
        labels, _ = ndimage.label(depth >= radius, np.ones((3,) * inside.ndim))
        reached = labels == np.bincount(labels[labels > 0]).argmax()
        centres = KDTree(np.argwhere(reached & (depth < radius + 2 * steps.max())) * steps)
        reach = np.sqrt(inside.ndim) * radius + _TIP * np.max(inside.shape * steps)  # to a corner
        return bool(np.isinf(centres.query(rim, distance_upper_bound=reach)[0]).any())

    radii = np.unique(depth[inside])
    low, high = 0, 1  # a large ball passes a short stalk for a tip, so the search starts small
    while high < len(radii) and not is_stuck(radii[high]):
        low, high = high, int(np.searchsorted(radii, 1.5 * radii[high]))
    stuck = bisect.bisect(radii, False, low + 1, min(high, len(radii)), key=is_stuck)
    return float(2 * radii[stuck - 1] - steps.min() / 4)
