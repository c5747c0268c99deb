"""A photograph's ground as it would look bare, and how a pixel differs from it."""

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from petscnet.inputs.photos.masks import reached, rim

# Lightness, warmth (red against blue) and greenness, from logarithms: shade moves only the first.
_AXES = np.array([[1 / 3, 1 / 3, 1 / 3], [0.7, 0, -0.7], [-0.4, 0.8, -0.4]], np.float32)
_BLACK = 24  # added before the logarithm, since the hue of a darker pixel is noise
_GROUND_SHARE = 0.18  # of the border; a rarer colour there belongs to a thing
_SHADE_TINT = 0.35  # the warmth by which shade may differ, for each unit of lightness lost


def tones(rgb: np.ndarray) -> np.ndarray:
    return np.log(rgb.astype(np.float32) + _BLACK) @ _AXES.T


def edges(tone: np.ndarray, blur: float) -> np.ndarray:
    """The change of tone per pixel. Hue counts for more than lightness, which shadows have too."""
    slopes = np.gradient(ndimage.gaussian_filter(tone, (blur, blur, 0)), axis=(0, 1))
    return np.sqrt((slopes[0] ** 2 + slopes[1] ** 2) @ np.array([1, 6, 12], np.float32))


def hue_change(change: np.ndarray) -> np.ndarray:
    """The part of a change of tone that no shade explains."""
    warmth = np.abs(change[..., 1]) - _SHADE_TINT * np.abs(change[..., 0])
    return np.hypot(warmth.clip(0), change[..., 2])


def is_odd(change: np.ndarray, bare: np.ndarray, darker: float) -> np.ndarray:
    """Beyond the ground's own variety: of another hue, lighter, or darker by the given margin."""
    sample = change[bare][::5] if bare.any() else np.zeros((1, 3))
    hue = max(0.06, 2 * np.quantile(hue_change(sample), 0.99))
    darkest, lightest = np.quantile(sample[:, 0], [0.005, 0.995])
    light = change[..., 0]
    return (hue_change(change) > hue) | (light < darkest - darker) | (light > lightest + 0.35)


def is_faintly_odd(change: np.ndarray, bare: np.ndarray) -> np.ndarray:
    """Just lighter than the ground ever is, or just of another hue: too little to be sure of."""
    sample = change[bare] if bare.any() else np.zeros((1, 3))
    hue = max(0.04, 1.3 * np.quantile(hue_change(sample), 0.99))
    return (hue_change(change) > hue) | (change[..., 0] > np.quantile(sample[:, 0], 0.995) + 0.08)


def is_rough(rgb: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Grainier than is usual `around` the things. A shadow's edge is a slope, and has no grain."""
    grey = ndimage.gaussian_filter(rgb.mean(axis=2, dtype=np.float32), 0.8)
    grain = ndimage.grey_closing(grey, 7) - ndimage.grey_opening(grey, 7)
    grainy = around & (grain > 1.5 * np.quantile(grain[around], 0.9) + 1 if around.any() else False)
    near, seen = (ndimage.gaussian_filter(np.float32(each), 2) for each in (grainy, around))
    return near > 0.7 * (seen + 0.1)


def is_shadow(change: np.ndarray) -> np.ndarray:
    """Darker than the ground, and of its very hue."""
    light, warmth, green = np.moveaxis(change, -1, 0)
    return (light < -0.25) & (np.abs(warmth) < -0.2 * light) & (np.abs(green) < -0.04 * light)


def find_ground(tone: np.ndarray, region: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels that are surely bare, and the ground's tone everywhere.

    The ground has the common colours of the region's rim, and goes on wherever they lead
    without a sharp edge: into shade, but not into a leaf.
    """
    margin, border = rim(region, 2 + max(region.shape) // 25), rim(region, 2)
    slope = edges(tone, 1)
    bare, source, least = np.zeros_like(region), margin, _GROUND_SHARE * border.sum()
    while source.sum() >= least:
        change = tone - _commonest(tone[source])
        hue, light = hue_change(change), np.abs(change[..., 0])
        seeds = margin & (hue <= max(0.04, np.quantile(hue[source], 0.3))) & (light < 0.45)
        if bare.any() and (seeds & source).sum() < least:
            break
        calm = slope < max(0.03, 2.5 * np.median(slope[seeds]))
        calm = ndimage.binary_erosion(calm, border_value=1) & region & (hue < 0.15) & (light < 1.2)
        bare |= seeds | reached(seeds, calm)
        source = border & ndimage.grey_opening(~bare & region, 11)  # a line is no second ground
    field = spread(tone, bare)
    for _ in range(2):
        alike = region & _is_alike(tone - field, bare)
        bare = alike & reached(margin, alike | ruling(alike, margin))
        field = spread(tone, bare)
    return bare, field


def ruling(bare: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The lines between the bare pixels, if they are too many to be stalks."""
    lines = ndimage.grey_closing(bare, 7) & ~bare
    return lines & (lines[where].mean() > 0.04)


def _commonest(samples: np.ndarray) -> np.ndarray:
    samples = samples[:: 1 + len(samples) // 400]
    weighted = samples * [0.25, 1, 2]
    return samples[np.quantile(cdist(weighted, weighted), 0.3, axis=1).argmin()]


def _is_alike(change: np.ndarray, bare: np.ndarray) -> np.ndarray:
    usual = np.quantile(np.abs(change[bare][::7]), 0.9, axis=0) if bare.any() else 0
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
