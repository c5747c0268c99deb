"""The silhouette in a scan, a drawing or a cut-out."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps
from scipy import ndimage
from skimage.filters import threshold_otsu

from petscnet.inputs.outlines.shapes import Silhouette
from petscnet.runtime.errors import InputError

_MAX_SIDE = 4096
_CUT_OUT_SHARE = 0.02  # of the image; less transparency is a rounded corner or a stray pixel
_SPECK_SHARE = 0.01  # of the largest piece
_DUST_SHARE = 0.001  # of the area inside


def read_image(path: Path) -> Silhouette:
    grey, opaque, aspect, pages = _decode(path)
    inside, rule = _choose_inside(grey, opaque)
    notes = [rule, *_drop_specks(inside), *_fill_dust(inside)]
    if pages > 1:
        notes.append(f"{path.name} has {pages} pages, and only the first is used.")
    return Silhouette(inside, aspect, notes)


def _decode(path: Path) -> tuple[np.ndarray, np.ndarray, float, int]:
    """Grey levels and opaque pixels, upright and reduced; the aspect; and the number of pages."""
    with path.open("rb") as stream, warnings.catch_warnings():
        # A page scanned at 1200 dpi is large enough for Pillow to suspect it.
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            image = Image.open(stream)
            # A camera's JPEG, which Pillow calls MPO, has previews for further frames.
            pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
            ImageOps.exif_transpose(image, in_place=True)
            transparent = image.mode in ("RGBA", "LA", "PA") or "transparency" in image.info
            alpha = _reduced(image.convert("RGBA").getchannel("A")) if transparent else None
            # Mode L would clip 16-bit and floating-point levels at 255.
            grey = _reduced(image.convert("F" if image.mode[0] in "IF" else "L"))
        except Image.DecompressionBombError:
            raise InputError(
                f"the image is too large. Scale it down: {_MAX_SIDE} pixels a side are used."
            ) from None
        except (OSError, ValueError, SyntaxError):
            raise InputError("it is damaged, or not an image. Save it again as PNG.") from None
    opaque = np.ones(grey.shape, dtype=bool) if alpha is None else alpha > alpha.max() / 2
    return np.nan_to_num(grey), opaque, image.width / image.height, pages


def _reduced(channel: Image.Image) -> np.ndarray:
    channel.thumbnail((_MAX_SIDE, _MAX_SIDE), Image.Resampling.BOX, reducing_gap=None)
    return np.asarray(channel)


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
