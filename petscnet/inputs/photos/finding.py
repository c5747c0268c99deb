"""The pieces in a cut-out, a drawing, a clean scan or a photograph."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from petscnet.inputs.photos.cutting import find_things, tones, vagueness
from petscnet.inputs.photos.judging import pick_leaf, without_clutter
from petscnet.inputs.photos.masks import frame, reduced, resized
from petscnet.inputs.photos.picture import Picture
from petscnet.inputs.photos.pieces import Pieces, number_pieces
from petscnet.inputs.photos.shapes import shapes
from petscnet.runtime.errors import InputError

_CUT_OUT_SHARE = 0.02  # of the image; less transparency is a rounded corner or a stray pixel
_WORKING_SIDE = 800  # pixels
_LEAST_PHOTO_SIDE = 48
_CLEAN_OVERLAP = 0.97
_DULL = 15  # the chroma of paper or a dish, as against a leaf with a spot on it
_LEAST_LEAF = 0.01  # of the sheet on which it lies


def find_pieces(picture: Picture) -> Pieces:
    if _CUT_OUT_SHARE < 1 - picture.opaque.mean() < 1:
        rule = "The image's opaque part is the domain."
        return number_pieces(picture.opaque, [*picture.notes, rule])
    split, rule = _split_by_shade(picture.levels)
    rgb = reduced(picture.rgb, _WORKING_SIDE)
    small_split = resized(split, rgb.shape) > 0.5
    by_shade = [*picture.notes, rule]
    if min(rgb.shape[:2]) < _LEAST_PHOTO_SIDE or _is_drawing(rgb, small_split):
        return without_clutter(number_pieces(split, by_shade))

    cover = _find_on_ground(rgb)
    found = number_pieces(cover > 0.5, []).labels > 0
    if _is_clean_scan(rgb, number_pieces(small_split, []).labels > 0, found):
        return pick_leaf(number_pieces(split, by_shade))
    if not found.any():
        doubt = "nothing in it stands out clearly from the background."
        return replace(number_pieces(split, by_shade), doubt=doubt)
    rule = "The image is read as a photograph: the domain is what lies on its background."
    inside = resized(cover, split.shape) > 0.5
    return pick_leaf(number_pieces(inside, [*picture.notes, rule]), rgb)


def _split_by_shade(grey: np.ndarray) -> tuple[np.ndarray, str]:
    if grey.min() == grey.max():
        raise InputError("the image is all one shade. Draw the domain in black on white.")
    light = grey > threshold_otsu(grey)
    if frame(light).mean() >= 0.5:
        return ~light, "The image's dark part is the domain, since its border is light."
    return light, "The image's light part is the domain, since its border is dark."


def _is_drawing(rgb: np.ndarray, inside: np.ndarray) -> bool:
    """Whether there are just two colours, but for the blend where they meet."""
    if inside.all() or not inside.any():
        return True
    paper, ink = (np.median(rgb[part], axis=0) for part in (~inside, inside))
    error = np.abs(rgb - np.where(inside[..., None], ink, paper)).max(axis=2)
    blend = ndimage.maximum_filter(inside, 5) & ~ndimage.minimum_filter(inside, 5)
    is_grey = np.ptp(ink) + np.ptp(paper) < 6 and np.abs(ink - paper).max() > 200
    stray = ~blend & (error > (0.25 if is_grey else 0.08) * np.abs(ink - paper).max())
    return stray.sum() <= 0.01 * inside.sum() and (is_grey or blend.mean() < 0.15)


def _is_clean_scan(rgb: np.ndarray, split: np.ndarray, found: np.ndarray) -> bool:
    """Whether the background is even, and dark and light say all that colour does."""
    border = frame(rgb)[~frame(split)].mean(axis=1)
    unevenness = np.ptp(np.quantile(border, [0.1, 0.9])) if border.size else np.inf
    if unevenness < 2 and vagueness(found, rgb) > 0.8:  # a blurred mask
        return True
    return unevenness < 25 and (split & found).sum() >= _CLEAN_OVERLAP * (split | found).sum()


def _find_on_ground(rgb: np.ndarray) -> np.ndarray:
    """If the largest thing is a sheet of paper or a dish, look on that instead."""
    cover = find_things(rgb, np.ones(rgb.shape[:2]))
    _clear_scanner_edge(cover)
    labels = number_pieces(ndimage.binary_fill_holes(cover > 0.5), []).labels
    if not (support := labels == 1).any():
        return cover
    shape = shapes(labels, 1)[0]
    is_dull = np.median(np.hypot(*tones(rgb[support]).T[1:])) < _DULL
    is_made = shape.is_sheet or (is_dull and (shape.is_disc or shape.runs_off))
    if not is_made or support.mean() < (0.05 if is_dull else 0.3):  # a leaf may have straight sides
        return cover
    upon = find_things(rgb, support)
    return upon if upon.sum() > _LEAST_LEAF * support.sum() else cover


def _clear_scanner_edge(cover: np.ndarray) -> None:
    """Clear in place the covered lines along the frame, which a leaf may touch."""
    for turns in range(4):
        lines = np.rot90(cover, turns)[: min(cover.shape) // 20]
        covered = lines.mean(axis=1) > 0.7
        if covered.any() and not covered[-1]:
            lines[: np.flatnonzero(covered)[-1] + 2] = 0
