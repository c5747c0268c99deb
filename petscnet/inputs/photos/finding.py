"""The pieces in a scan, a drawing or a cut-out."""

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from petscnet.inputs.photos.picture import Picture
from petscnet.inputs.photos.pieces import Pieces
from petscnet.runtime.errors import InputError

_CUT_OUT_SHARE = 0.02  # of the image; less transparency is a rounded corner or a stray pixel
_SPECK_SHARE = 0.01  # of the largest piece
_DUST_SHARE = 0.001  # of the area inside


def find_pieces(picture: Picture) -> Pieces:
    inside, rule = _choose_inside(picture.levels, picture.opaque.copy())
    notes = [*picture.notes, rule, *_drop_specks(inside), *_fill_dust(inside)]
    labels, _ = ndimage.label(inside)
    areas = np.bincount(labels.ravel())[1:]
    order = np.argsort(-areas, kind="stable")
    return Pieces(np.r_[0, np.argsort(order) + 1].astype(np.int32)[labels], areas[order], notes)


def _choose_inside(grey: np.ndarray, opaque: np.ndarray) -> tuple[np.ndarray, str]:
    if _CUT_OUT_SHARE < 1 - opaque.mean() < 1:
        return opaque, "The image's opaque part is the domain."
    if grey.min() == grey.max():
        raise InputError("the image is all one shade. Draw the domain in black on white.")
    light = grey > threshold_otsu(grey)
    border = np.concatenate([light[0], light[-1], light[:, 0], light[:, -1]])
    if border.mean() >= 0.5:
        return ~light, "The image's dark part is the domain, since its border is light."
    return light, "The image's light part is the domain, since its border is dark."


def _drop_specks(inside: np.ndarray) -> list[str]:
    """Clear the small pieces in place. Pixels join by their sides, as the grid's cells do."""
    pieces, _ = ndimage.label(inside)
    areas = np.bincount(pieces.ravel())[1:]
    is_speck = areas < _SPECK_SHARE * areas.max()
    inside &= np.r_[False, ~is_speck][pieces]
    if not is_speck.any():
        return []
    return [f"Dropped {_count(is_speck, 'speck')} under {_SPECK_SHARE:.0%} of the largest piece."]


def _fill_dust(inside: np.ndarray) -> list[str]:
    """Fill the small holes in place."""
    # With a margin added, all that reaches the border is gap 1, and the others are holes.
    gaps, _ = ndimage.label(np.pad(~inside, 1, constant_values=True), np.ones((3, 3)))
    is_dust = np.bincount(gaps.ravel())[2:] < _DUST_SHARE * inside.sum()
    inside |= np.r_[False, False, is_dust][gaps[1:-1, 1:-1]]
    notes = []
    if is_dust.any():
        notes.append(f"Filled {_count(is_dust, 'hole')} under {_DUST_SHARE:.1%} of the area.")
    if not is_dust.all():
        notes.append(f"Kept {_count(~is_dust, 'hole')} in the domain; paint over any not meant.")
    return notes


def _count(chosen: np.ndarray, noun: str) -> str:
    return f"1 {noun}" if chosen.sum() == 1 else f"{chosen.sum()} {noun}s"
