"""The things that lie on a photograph's ground, by GrabCut (Rother, Kolmogorov and Blake, 2004).

It models the colours of the ground and of the rest, and cuts between them along edges. Its first
guess is that the ground has the common colours of the picture's border.
"""

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.distance import cdist

from petscnet.inputs.photos.masks import grown, reduced, resized

# Lightness, warmth (red against blue) and greenness, from logarithms: shade moves only the first,
# which is why it counts least.
_AXES = np.array([[10, 10, 10], [50, 0, -50], [-40, 80, -40]], np.float32)
_BLACK, _GREY = 24, 80  # levels: below the first, hue is noise; the second has the tone 0
_SIDE, _BORDER = 400, 5  # pixels, of the picture that is cut
_COMMON = 0.08  # the least share of the border that a colour of the ground has
_ALIKE = 30, 7, 7  # by how much a tone may differ from the ground's, as in shadow
_SHADOW = 0.5  # the least share of the light that is left in one
_THIN = 11  # pixels: a stalk, a ruled line or an edge is narrower
_ROUNDS = 4


def tones(rgb: NDArray) -> NDArray[np.float32]:
    return np.log((rgb.astype(np.float32) + _BLACK) / _GREY) @ _AXES.T


def find_things(rgb: NDArray, support: NDArray) -> NDArray[np.float32]:
    """The share of each pixel that they hide. The ground is that of the rim of the `support`."""
    small = reduced(rgb, _SIDE)
    region = ndimage.binary_erosion(resized(support, small.shape) > 0.5, None, 3, border_value=1)
    depth = ndimage.distance_transform_edt(np.pad(region, 1))[1:-1, 1:-1] / _BORDER
    border = depth.round() == 2  # a little way in, past a scanner's dark edge
    nothing = np.zeros(rgb.shape[:2], np.float32)
    if not border.any():
        return nothing
    nearest = ndimage.distance_transform_edt(~region, return_distances=False, return_indices=True)
    small = small[*nearest]  # so that the table around a sheet teaches nothing
    tone = tones(small)
    plain = cv2.medianBlur(tone, 5) / _ALIKE  # without grain and ruled lines
    apart = cdist(plain[region], plain[border][:: border.sum() // 100 + 1])
    is_odd = np.quantile(apart, _COMMON, axis=1) > 1
    if min(is_odd.sum(), (~is_odd).sum()) < 25:  # too few to learn from
        return nothing
    labels = np.full(region.shape, cv2.GC_BGD, np.uint8)
    labels[region] = np.where(is_odd, cv2.GC_PR_FGD, cv2.GC_PR_BGD)
    # It would pay to cut a dark stalk off. It is darker than a shadow, and than the ground's lines.
    grey = small.mean(axis=2) + 1
    light = grey / ndimage.grey_closing(grey, _THIN)
    labels[region & (light < _SHADOW * np.quantile(light[border], 0.02))] = cv2.GC_FGD
    colours, (ground, rest) = (tone + 128).clip(0, 255).astype(np.uint8), np.zeros((2, 1, 65))
    cv2.setRNGSeed(1)
    cv2.grabCut(colours, labels, (0, 0, 0, 0), ground, rest, _ROUNDS, cv2.GC_INIT_WITH_MASK)
    inside = resized(np.isin(labels, [cv2.GC_FGD, cv2.GC_PR_FGD]), rgb.shape) > 0.5
    return _matte(rgb, inside, round(2 * len(rgb) / len(small)))


def _matte(rgb: NDArray, inside: NDArray[np.bool_], width: int) -> NDArray[np.float32]:
    """Each pixel near the cut is a blend of the colours on either side: in what shares?"""
    core, around = ~grown(~inside, width), ~grown(inside, width // 2)
    band = ~core & ~around

    def local_mean(weight: NDArray) -> NDArray:
        weighted = np.dstack([rgb, np.ones_like(inside)]) * np.float32(weight[..., None])
        sums = cv2.GaussianBlur(weighted, (0, 0), width)[band]
        return sums[:, :3] / sums[:, 3:]

    ground = local_mean(around + 0.02 * ~inside)  # a stalk or a slit has no core
    contrast = local_mean(core + 0.02 * inside) - ground
    faint = 17**2  # under this squared contrast, the cut's word counts for more
    cover = inside.astype(np.float32)
    blend = ((rgb[band] - ground) * contrast).sum(axis=1)
    cover[band] = (blend + faint * inside[band]) / ((contrast**2).sum(axis=1) + faint)
    return cover.clip(0, 1)


def vagueness(piece: NDArray[np.bool_], rgb: NDArray) -> float:
    """The share of a piece's outline that follows no clear edge."""
    tone, inside = tones(rgb), resized(piece, rgb.shape) > 0.5
    outline = inside & grown(~inside, 1)

    def is_edge(layers: NDArray) -> NDArray[np.bool_]:
        """It stands out of the ground's grain, and blurring flattens it."""
        slopes = (
            np.gradient(cv2.GaussianBlur(layers, (0, 0), blur), axis=(0, 1)) for blur in (0.7, 3)
        )
        sharp, blurred = (grown(np.linalg.norm(np.dstack(each), axis=2), 2) for each in slopes)
        return (sharp > 1.5 * blurred) & (sharp > 2 * np.median(sharp[~inside | outline]))

    if not outline.any():
        return 1
    glitters = ndimage.grey_opening(is_edge(tone[..., 0]) & ~inside, _THIN)  # as more leaf would
    return 1 - (is_edge(tone) & ~grown(glitters, _THIN // 2))[outline].mean()
