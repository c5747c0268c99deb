"""Pictures in which each pixel is vein or ground already, and needs no threshold."""

import numpy as np
from scipy import ndimage

from petscnet.runtime.resampling import Box

_NEAR = 0.125  # of the range of the shades: so near to black or white, a pixel is not a blend
_SPARSE = 0.2  # of the picture: a shade that covers less is not the ground
_CROP_PIXELS = 2048
_BAND_PIXELS = 1 << 22


def labelled(labels: np.ndarray) -> np.ndarray | None:
    """All but the commonest label, if the others are painted flat and not blended into it."""
    step = max(labels.shape) // _CROP_PIXELS + 1
    values, counts = np.unique(labels[::step, ::step], return_counts=True)
    ground = values[counts.argmax()]
    outline = borders = 0
    for rows in _bands(labels):
        band = labels[rows]
        for one, other in (band[1:], band[:-1]), (band[:, 1:], band[:, :-1]):
            differs, is_painted = one != other, (one != ground) & (other != ground)
            borders += np.count_nonzero(differs & is_painted)
            outline += np.count_nonzero(differs & ~is_painted)
    return labels != ground if 2 * borders < outline else None


def has_two_shades(grey: np.ndarray) -> bool:
    """But for a blend where they meet, as smoothing or compression leave one."""
    low, high = float(grey.min()), float(grey.max())
    near = _NEAR * (high - low)
    dark = light = blended = stray = 0
    for rows in _bands(grey):
        is_dark, is_light = grey[rows] <= low + near, grey[rows] >= high - near
        is_blend = ~(is_dark | is_light)
        is_edge = ndimage.maximum_filter(is_dark, 5) & ndimage.maximum_filter(is_light, 5)
        dark, light = dark + np.count_nonzero(is_dark), light + np.count_nonzero(is_light)
        blended += np.count_nonzero(is_blend)
        stray += np.count_nonzero(is_blend & ~is_edge)
    return high > low and blended < min(dark, light) / 2 and stray < min(dark, light) / 25


def are_veins(chosen: np.ndarray) -> bool:
    """Rather than the other pixels. Dense veins hang together, and cut their ground to pieces."""
    share = np.count_nonzero(chosen) / chosen.size
    if not _SPARSE < share < 1 - _SPARSE:
        return share < 0.5
    crop = chosen[
        *(slice(max(n - _CROP_PIXELS, 0) // 2, (n + _CROP_PIXELS) // 2) for n in chosen.shape)
    ]
    return share * _pieces(crop) <= (1 - share) * _pieces(~crop)


def _pieces(shape: np.ndarray) -> float:
    """Their effective number, to which specks add nothing."""
    sizes = np.bincount(ndimage.label(shape, np.ones((3, 3)))[0][shape], minlength=1).astype(float)
    return float(sizes.sum() ** 2 / max(sizes @ sizes, 1))


def _bands(picture: np.ndarray) -> list[Box]:
    step = _BAND_PIXELS // picture.shape[1] + 1
    return [(slice(start, start + step),) for start in range(0, len(picture), step)]
