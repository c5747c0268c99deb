"""The veins in a picture: a tracing or a cleared leaf, dark on light or the reverse."""

import numpy as np
from scipy import ndimage
from skimage.filters import rank, threshold_otsu

from petscnet.analysis.network.raster import MAX_SIDE, Tracing, blurred
from petscnet.inputs.photos import Picture
from petscnet.runtime.resampling import resample

_WIDEST = 0.1  # of the picture's longer side: what is wider is a background, and no vein
_DARKEST_SHADE = 0.7  # of the picture's range; a darker background is not brightened further
_GRAINS = 3  # standard deviations of the background
_GLANCE_PIXELS = 300


def find_veins(picture: Picture, extent: tuple[float, ...], veins: str | None) -> Tracing:
    """`extent` is the picture's left, right, bottom and top; `veins` "dark", "light" or None."""
    grey, opaque = (_reduced(layer[::-1]) for layer in (picture.grey, picture.opaque))
    notes = list(picture.notes)
    if grey.shape != picture.levels.shape:
        notes.append(f"The picture is reduced to {MAX_SIDE} pixels; crop it to keep finer veins.")
    window = 2 * round(_WIDEST * max(grey.shape) / 2) + 1
    inside = opaque > 0.5
    if ndimage.grey_opening(inside, window).sum() < inside.sum() / 2:
        grey, inside, note = -opaque, np.ones_like(inside), "Its opaque parts are the veins."
    else:
        inside |= not inside.any()
        grey = np.where(inside, grey, np.median(grey[inside]))
        shade = veins or _shade_of_veins(grey)
        grey = grey if shade == "dark" else -grey
        note = f"Its {shade} lines are the veins{'' if veins else '; -veins says otherwise'}."

    # Against the local background, so that neither the blade nor a shadow on it is a vein.
    grey = grey - grey.min()
    background = _background(grey, window)
    contrast = (background - grey).clip(0) / background.clip(_DARKEST_SHADE * grey.max() or 1)
    left, right, bottom, top = extent
    size = right - left, top - bottom
    return Tracing((left, bottom), size, contrast, inside, [*notes, note])


def natural_threshold(tracing: Tracing) -> float:
    """Half of Otsu's level, since a thin line is fainter than a thick one; but above the grain."""
    modulus = blurred(np.where(tracing.mask, tracing.modulus, 0))[tracing.mask]
    if not modulus.any():
        return 0.5
    low, background = np.quantile(modulus, [0.16, 0.5])  # one standard deviation apart
    otsu = threshold_otsu(modulus) - background
    level = max(otsu / 2, _GRAINS * (background - low))
    return round(float(np.clip(level / modulus.max(), 0.02, 0.5)), 2)


def _background(grey: np.ndarray, window: int) -> np.ndarray:
    """The picture without the dark lines that are narrower than the window."""
    # The picture goes on as at its edge, or a strip of dark paper there would be such a line.
    closed = ndimage.grey_closing(np.pad(blurred(grey), window, "edge"), window)
    # A square does not fit into a blade's curved rim, which would be one too.
    return ndimage.grey_erosion(closed, window // 4 | 3)[window:-window, window:-window]


def _reduced(layer: np.ndarray) -> np.ndarray:
    scale = min(MAX_SIDE / max(layer.shape), 1)
    shape = tuple(max(round(scale * side), 1) for side in layer.shape)
    return resample(lambda *tile: layer[None, *tile].astype(float), layer.shape, shape)[0]


def _shade_of_veins(grey: np.ndarray) -> str:
    """Lines pull the mean away from the local median, which the edge of a leaf does not."""
    step = max(grey.shape) // _GLANCE_PIXELS + 1
    levels = np.interp(grey[::step, ::step], (grey.min(), grey.max()), (0, 255)).astype(np.uint8)
    side = 2 * round(_WIDEST * max(levels.shape) / 2) + 1
    return "dark" if levels.mean() <= rank.median(levels, np.ones((side, side))).mean() else "light"
