"""A photograph's ground as it would look bare, and how a pixel differs from it."""

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

# Lightness, warmth (red against blue) and greenness, from logarithms: shade moves only the first.
_AXES = np.float32([[1 / 3, 1 / 3, 1 / 3], [0.7, 0, -0.7], [-0.4, 0.8, -0.4]])
_BLACK = 24  # added before the logarithm, since the hue of a darker pixel is noise
_SHADE_TINT = 0.35  # the warmth by which shade may differ, for each unit of lightness lost


def tones(rgb: np.ndarray) -> np.ndarray:
    return np.log(rgb.astype(np.float32) + _BLACK) @ _AXES.T


def edges(tone: np.ndarray, blur: float) -> np.ndarray:
    """The change of tone per pixel. Hue counts for more than lightness, which shadows have too."""
    slopes = np.gradient(ndimage.gaussian_filter(tone, (blur, blur, 0)), axis=(0, 1))
    return np.sqrt((slopes[0] ** 2 + slopes[1] ** 2) @ np.float32([1, 6, 12]))


def hue_change(change: np.ndarray) -> np.ndarray:
    """The part of a change of tone that no shade explains."""
    warmth = np.abs(change[..., 1]) - _SHADE_TINT * np.abs(change[..., 0])
    return np.hypot(warmth.clip(0), change[..., 2])


def find_ground(tone: np.ndarray, region: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels that are surely bare, and the ground's tone everywhere.

    The ground has the commonest colour of the region's rim, and goes on wherever that leads
    without a sharp edge: into shade, but not into a leaf.
    """
    width = 2 + max(region.shape) // 25
    rim = region & ~ndimage.minimum_filter(region, 2 * width + 1, mode="constant")
    samples = tone[rim][:: 1 + rim.sum() // 400]
    weighted = samples * [0.25, 1, 2]
    commonest = samples[np.quantile(cdist(weighted, weighted), 0.3, axis=1).argmin()]
    change = tone - commonest
    hue, light = hue_change(change), np.abs(change[..., 0])
    bare = rim & (hue <= max(0.04, np.quantile(hue[rim], 0.3))) & (light < 0.45)

    slope = edges(tone, 1)
    calm = slope < max(0.03, 2.5 * np.median(slope[bare]))
    calm = ndimage.binary_erosion(calm, border_value=1) & region & (hue < 0.15) & (light < 1.2)
    bare |= ndimage.binary_propagation(bare & calm, mask=calm)
    for _ in range(3):
        field = spread(tone, bare)
        bare = region & is_bare(tone - field, bare)
        bare = ndimage.binary_propagation(bare & rim, mask=bare) | (bare & rim)
    return bare, field


def is_bare(change: np.ndarray, sample: np.ndarray) -> np.ndarray:
    usual = np.quantile(np.abs(change[sample][::7]), 0.9, axis=0)
    return (np.abs(change) <= np.maximum(2 * usual, [0.12, 0.035, 0.02])).all(axis=-1)


def spread(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Local means of the known values, taken from as far around as is needed to find some."""
    return _spread(np.dstack([values * known[..., None], known]).astype(np.float32))


def _spread(sums: np.ndarray) -> np.ndarray:
    sums = ndimage.gaussian_filter(sums, (1.5, 1.5, 0), truncate=3)
    if max(sums.shape[:2]) <= 2:
        return sums[..., :-1] / (sums[..., -1:] + 1e-30)
    wider = _spread(sums[::2, ::2]).repeat(2, 0).repeat(2, 1)[: sums.shape[0], : sums.shape[1]]
    return (sums[..., :-1] + 0.05 * wider) / (sums[..., -1:] + 0.05)
