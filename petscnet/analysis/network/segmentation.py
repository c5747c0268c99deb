"""Which pixels are vein."""

import math
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from petscnet.analysis.network import crests, tiles
from petscnet.analysis.network.bitmap import Bitmap
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.sources import Tracing
from petscnet.analysis.network.thinning import distance_to_edge
from petscnet.runtime.errors import InputError
from petscnet.runtime.resampling import Box

Threshold = float | Literal["auto"]

# Of the peak: well under a vein a tenth as strong, and above the haze between the veins.
DEFAULT_THRESHOLD = 0.04
_FAINTEST_CREST = 2e-4  # of the peak
_WIDEST_CREST = 0.05  # of the longest side, from a crest to half its height
_LEAST_REACH_PIXELS = 64
_GRAINS = 3  # standard deviations of a photo's background
_STAIN_PIXELS = 64


class Veins(NamedTuple):
    bits: Bitmap
    threshold: Threshold
    level: float | None  # the modulus at their edge, if that is the same everywhere


def find_veins(raster: Raster, threshold: Threshold | None = None) -> Veins:
    """Without a `threshold`, the one that suits the source."""
    source = raster.source
    if isinstance(source, Tracing) and source.kind != "photo":
        level = threshold if source.kind == "soft mask" and isinstance(threshold, float) else 0.5
        bits = _above(raster, level)
        return Veins(
            bits if source.kind == "mask" else _without_pinholes(raster, bits), level, level
        )

    peak, values = raster.survey
    if not math.isfinite(peak):
        raise InputError("the field holds values that are not finite. Name an earlier snapshot.")
    # Veins stand out from the median, so a field that has not yet decayed has none.
    background = float(np.median(values)) if values.size else 0.0
    if threshold is None and isinstance(source, Tracing):
        threshold = _natural_threshold(peak, values)
    elif threshold is None:
        threshold = "auto" if source.is_reticulate else DEFAULT_THRESHOLD
    if threshold == "auto":
        # The ground is the lower quartile, since in a dense leaf the median lies in the veins.
        faintest = max(2 * np.quantile(values, 0.25) if values.size else 0, _FAINTEST_CREST * peak)
        if raster.is_picture:
            faintest = background + _natural_threshold(peak, values) * peak
        bits = _around_crests(raster, faintest, background + peak / 2)
        return Veins(_without_pinholes(raster, bits, has_slopes=True), threshold, None)
    level = background + threshold * peak
    # In a photo, what is faint throughout is a stain, or the paper's grain.
    clear = min(2 * level - background, (level + peak) / 2) if raster.is_picture else None
    return Veins(_without_pinholes(raster, _above(raster, level, clear)), threshold, level)


def _natural_threshold(peak: float, values: np.ndarray) -> float:
    """Half of Otsu's level, since a thin line is fainter than a thick one; but above the grain."""
    if not values.any():
        return 0.5
    low, background = np.quantile(values, [0.16, 0.5])  # one standard deviation apart
    otsu = threshold_otsu(values) - background
    level = max(otsu / 2, _GRAINS * (background - low))
    return round(float(np.clip(level / peak, 0.02, 0.5)), 2)


def _above(raster: Raster, level: float, clear: float | None = None) -> Bitmap:
    """With `clear`, only the pieces that somewhere exceed that too."""

    def above(tile: Box) -> tuple[Box, np.ndarray]:
        window, core = tiles.with_halo(tile, _STAIN_PIXELS if clear else 0, raster.shape)
        inside, modulus = raster.window(window)
        veins = inside & (modulus > level)
        if clear:
            pieces, count = ndimage.label(veins, np.ones((3, 3)))
            is_kept = np.zeros(count + 1, bool)
            is_kept[pieces[(modulus > clear) | _cut_sides(window, raster.shape)]] = True
            veins &= is_kept[pieces]
        return tile, veins[core]

    return Bitmap.from_tiles(raster.shape, above, raster.comm)


def _around_crests(raster: Raster, faintest: float, certain: float) -> Bitmap:
    """The search reaches as far as the strongest vein suggests, so its cost is linear."""
    coarse = raster.overview.modulus
    strongest = distance_to_edge(coarse > certain).max() * max(raster.shape) / max(coarse.shape)
    reach = min(max(3 * strongest, _LEAST_REACH_PIXELS), _WIDEST_CREST * max(raster.shape))
    reach = max(math.ceil(reach), 4)

    def around(tile: Box) -> tuple[Box, np.ndarray]:
        window, core = tiles.with_halo(tile, reach + 1, raster.shape)
        inside, modulus = raster.window(window)
        modulus = np.where(inside, modulus, 0)
        return window, crests.veins_around(modulus, core, faintest, reach) | (modulus > certain)

    return Bitmap.from_tiles(raster.shape, around, raster.comm)


def _without_pinholes(raster: Raster, bits: Bitmap, has_slopes: bool = False) -> Bitmap:
    """A gap narrower than the veins about it is a dip in one vein, and not a loop.

    Where a gap may lie on a slope, between two ways up a flank, a loop must also have a hollow.
    """
    shape, dimension = raster.shape, raster.dimension

    def volume_and_surface(tile: Box) -> tuple[int, int]:
        window, core = tiles.with_halo(tile, 1, shape)
        padded = np.pad(bits[window], 1)
        inner = [slice(part.start + 1, part.stop + 1) for part in core]
        veins, faces = padded[*inner], 0
        for axis, part in enumerate(inner):
            for step in -1, 1:
                moved = slice(part.start + step, part.stop + step)
                faces += np.count_nonzero(veins & ~padded[*inner[:axis], moved, *inner[axis + 1 :]])
        return np.count_nonzero(veins), faces

    volume, faces = np.sum(
        tiles.shared_out(raster.comm, volume_and_surface, tiles.tiles_of(shape)), 0
    )
    if not volume:
        return bits
    # The veins' volume over their surface, which the grid's steps make larger, gives a mean radius.
    radius = {2: 4 / np.pi, 3: 3}[dimension] * volume / faces
    halo = math.ceil(8 * radius if dimension == 2 else 3 * radius) + 8

    def filled(tile: Box) -> tuple[Box, np.ndarray]:
        window, core = tiles.with_halo(tile, halo, shape)
        veins = bits[window]
        if not veins[core].any():
            return tile, veins[core]
        closed = _fill_gaps(veins, max(2 * radius**2, 6))
        if has_slopes and dimension == 2:
            modulus = raster.window(window)[1]
            gaps, count = ndimage.label(~closed)
            is_sound = _cut_sides(window, shape) | (modulus <= ndimage.minimum_filter(modulus, 3))
            closed |= (np.bincount(gaps[is_sound], minlength=count + 1) == 0)[gaps]
        added = closed[core] & ~veins[core]
        points = np.argwhere(added)
        if points.size:  # a hole in the domain stays one
            added[added] = raster.sample((points + tiles.corner_of(tile))[:, ::-1])[0] > 0.5 - 1e-9
        return tile, veins[core] | added

    return Bitmap.from_tiles(shape, filled, raster.comm)


def _fill_gaps(veins: np.ndarray, area: float) -> np.ndarray:
    """Those under this area in some plane. No loop goes around a cavity, however large."""
    padded = np.pad(veins, 1)
    filled, steps = padded.copy(), abs(np.indices((3,) * veins.ndim) - 1)
    for plane in combinations(steps, 2):
        in_plane = (sum(plane) <= 1) & (sum(plane) == steps.sum(axis=0))
        gaps, _ = ndimage.label(~padded, in_plane)
        filled |= (np.bincount(gaps.ravel()) < area)[gaps]
    if veins.ndim == 3:
        filled = ndimage.label(~filled)[0] != 1
    return filled[(slice(1, -1),) * veins.ndim]


def _cut_sides(window: Box, shape: tuple[int, ...]) -> np.ndarray:
    """The pixels along those of a window's sides beyond which the picture goes on."""
    sides = np.zeros(tiles.shape_of(window), bool)
    for axis, (part, count) in enumerate(zip(window, shape, strict=True)):
        np.moveaxis(sides, axis, 0)[0] |= part.start > 0
        np.moveaxis(sides, axis, 0)[-1] |= part.stop < count
    return sides
