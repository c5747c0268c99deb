"""The things that lie on a photograph's ground.

Colour says where there surely is a thing, and where surely none. Between them lie shadow and
gloss, and there the outline follows the sharpest edge, by a watershed.
"""

from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.morphology import skeletonize
from skimage.segmentation import watershed

from petscnet.inputs.photos.ground import (
    edges,
    find_ground,
    hue_change,
    is_faintly_odd,
    is_odd,
    is_rough,
    is_shadow,
    ruling,
    tones,
)
from petscnet.inputs.photos.masks import grown, reached, resized, rim

_COARSE_SIDE = 330  # pixels, at which the ground is found
_DEEPEST_SHADOW = 0.9  # in lightness


@dataclass(frozen=True, eq=False)
class Things:
    cover: np.ndarray  # the share of each pixel that they hide
    crisp: np.ndarray  # where the picture has an edge sharp enough for an outline
    unexplained: np.ndarray  # patches that are left out, yet look like neither ground nor shadow


def find_things(rgb: np.ndarray, region: np.ndarray) -> Things:
    """The ground is that of the region's rim."""
    step = max(1, round(max(region.shape) / _COARSE_SIDE))
    coarse = np.asarray(Image.fromarray(rgb).reduce(step))
    plain = tones(ndimage.median_filter(coarse, (5, 5, 1)))  # without ruled lines and grain
    bare, ground = find_ground(plain, region[::step, ::step])
    change = plain - ground
    coloured, odd = (is_odd(change, bare, darker) for darker in (np.inf, _DEEPEST_SHADOW))
    dark = (change[..., 0] < -0.25) & ~bare
    lines = ruling(bare, region[::step, ::step])

    def core(mask: np.ndarray, depth: int = 1) -> np.ndarray:
        eroded = ndimage.binary_erosion(mask, iterations=depth, border_value=1)
        return (resized(eroded, region.shape) > 0.5) & region

    tone = tones(ndimage.gaussian_filter(np.float32(rgb), (0.6, 0.6, 0)))
    fine_change = tone - resized(ground, region.shape)
    slope = edges(tone, 0.7)
    crisp = _crisp(tone, slope, region)
    outside, shadow = core((bare & ~odd) | lines) | ~region, core(is_shadow(change) & ~bare, 2)

    inside = _filled(slope, core(coloured & ~lines), outside | shadow)
    for seeds in odd, odd | dark:
        darker = _filled(slope, core(seeds & ~lines), outside)
        inside |= _unless_shadow(darker, inside, crisp)
        inside |= _grey_parts(darker & ~inside, inside, slope, crisp)
    inside &= ~_holes(inside, core(~odd), core(odd), slope, crisp, fine_change)

    thin = is_odd(fine_change, core(ndimage.grey_closing(bare, 7)), _DEEPEST_SHADOW) & region
    inside |= _stalks(thin & ~grown(shadow & ~inside, 4 * step), inside, slope, 6 * step)

    faint = (resized(is_faintly_odd(change, bare), region.shape) > 0.5) & region
    rough = is_rough(rgb, region & ~grown(inside, 3))
    unexplained = ndimage.grey_opening((faint | rough) & ~grown(inside, 1), 5)
    return Things(_cover(rgb, inside) * region, crisp & ~grown(~region, 2), unexplained)


def _crisp(tone: np.ndarray, slope: np.ndarray, region: np.ndarray) -> np.ndarray:
    """An edge is sharp if it is very steep, or stands out of the grain and blurring flattens it."""
    ridge, blurred = (ndimage.maximum_filter(each, 3) for each in (slope, edges(tone, 3)))
    grain = np.clip(2 * np.median(ridge[region]), 0.05, 0.09)
    return (ridge > 0.22) | ((ridge > grain) & (ridge > 1.4 * blurred))


def _filled(slope: np.ndarray, seeds: np.ndarray, outside: np.ndarray) -> np.ndarray:
    return ~reached(outside, ~_flood(slope, seeds, outside))


def vagueness(piece: np.ndarray, crisp: np.ndarray) -> float:
    """The share of a piece's outline that follows no sharp edge."""
    outline = piece & grown(~piece, 1)
    return 1 - crisp[outline].mean() if outline.any() else 1


def _unless_shadow(darker: np.ndarray, inside: np.ndarray, crisp: np.ndarray) -> np.ndarray:
    """A brown leaf on wood has a shadow's colour. It is told by having the better outline."""
    kept = np.zeros_like(inside)
    labels, _ = ndimage.label(darker)
    for k in np.flatnonzero(np.bincount(labels[darker]) > 0.002 * labels.size):
        whole = labels == k
        part, vague = whole & inside, vagueness(whole, crisp)
        if vague < 0.2 and (
            part.sum() < 0.5 * whole.sum() or vagueness(part, crisp) > vague + 0.05
        ):
            kept |= whole
    return kept


def _grey_parts(
    doubtful: np.ndarray, inside: np.ndarray, slope: np.ndarray, crisp: np.ndarray
) -> np.ndarray:
    """Those that are no shadow, which is smooth and ends less sharply than the leaf."""
    parts, count = ndimage.label(doubtful)

    def means(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        sums, sizes = (np.bincount(parts[where], each, count + 1) for each in (values[where], None))
        return sums / sizes.clip(1)

    ground, ridge = ~doubtful & ~inside, ndimage.maximum_filter(slope, 3)
    inner, outer = (doubtful & grown(side, 1) for side in (inside, ground))
    begins, ends = means(ridge, inner), means(ridge, outer)
    glitters = means(crisp, ~grown(~doubtful, 5)) > 0.5 + crisp[ground].mean()
    has_outline = (means(crisp, outer) > 0.9) & ((ends > 1.2 * begins) | glitters)
    return ((begins > 0) & (has_outline | (ends == 0)))[parts]


def _stalks(odd: np.ndarray, blades: np.ndarray, slope: np.ndarray, length: int) -> np.ndarray:
    """What sticks out of the blades by some length, and is too thin for the coarse picture."""
    joined = reached(blades, odd | blades, diagonally=True)
    lines = skeletonize(joined & ~grown(blades, 1))
    lines = reached(~grown(blades, length), lines, diagonally=True)
    room = grown(lines, 2) | (grown(lines, length // 2) & odd)
    return _flood(slope, lines | blades, ~room)


def _flood(slope: np.ndarray, these: np.ndarray, others: np.ndarray) -> np.ndarray:
    """`these`, grown until they meet the others on a ridge of the slope."""
    markers = np.select([these, others], [2, 1])
    front = grown(markers == 0, 1)
    return np.where(front, watershed(slope, markers * front, mask=front), markers) == 2


def _holes(
    inside: np.ndarray,
    pale: np.ndarray,
    sure: np.ndarray,
    slope: np.ndarray,
    crisp: np.ndarray,
    change: np.ndarray,
) -> np.ndarray:
    """A hole has the ground's colour and a sharp edge. Gloss fades or glitters; spots have hue."""
    holes = np.zeros_like(inside)
    gaps, _ = ndimage.label(_flood(slope, pale & inside, sure | ~inside))
    for k, box in enumerate(ndimage.find_objects(gaps), 1):
        gap = gaps[box] == k
        edge = rim(gap, 1)
        colour = np.median(change[box][gap], axis=0)
        is_lit = np.quantile(change[box][gap, 0], 0.9) > -0.2 and colour[0] < 0.25
        is_calm = 2 * np.quantile(slope[box][gap], 0.3) < np.median(slope[box][edge])
        if crisp[box][edge].mean() > 0.7 and hue_change(colour) < 0.05 and is_lit and is_calm:
            holes[box] |= gap
    return holes


def _cover(rgb: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Each pixel near the outline is a blend of the colours on either side: in what shares?"""
    core, around = ~grown(~inside, 2), ~grown(inside, 2)
    band = ~core & ~around

    def local_mean(weight: np.ndarray) -> np.ndarray:
        weighted = np.dstack([rgb, np.ones_like(inside)]) * np.float32(weight[..., None])
        sums = ndimage.gaussian_filter(weighted, (2, 2, 0), truncate=3)[band]
        return sums[:, :3] / sums[:, 3:]

    ground = local_mean(around + 0.02 * ~inside)
    contrast = local_mean(core + 0.02 * inside) - ground
    faint = 17**2  # under this squared contrast, the watershed's word counts for more
    cover = inside.astype(np.float32)
    blend = ((rgb[band] - ground) * contrast).sum(axis=1)
    cover[band] = (blend + faint * inside[band]) / ((contrast**2).sum(axis=1) + faint)
    return cover.clip(0, 1)
