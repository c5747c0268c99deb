"""An image file at its full size. The readers of domains reduce it, which would lose veins."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageOps

from petscnet.runtime.errors import InputError

_MOST_PIXELS = 500_000_000
_BAND_ROWS = 256


class Scan(NamedTuple):
    """The arrays are indexed [y, x], with y upward."""

    grey: np.ndarray
    labels: np.ndarray  # equal where the colours are
    alpha: np.ndarray | None  # None if all is opaque
    notes: list[str]


def read_scan(path: Path) -> Scan:
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, _MOST_PIXELS
    try:
        with stream, warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            return _decode(Image.open(stream), path.name)
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise InputError(f"{path} has over {_MOST_PIXELS:,} pixels. Crop it.") from None
    except (OSError, ValueError, SyntaxError):
        raise InputError(
            f"cannot read {path}: it is damaged, or not an image. Save it again as PNG."
        ) from None
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def _decode(image: Image.Image, name: str) -> Scan:
    # A camera's JPEG, which Pillow calls MPO, has previews for further frames.
    pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    notes = [f"{name} has {pages} pages, and only the first is used."] if pages > 1 else []
    ImageOps.exif_transpose(image, in_place=True)
    shape, is_deep = (image.height, image.width), image.mode[0] in "IF"
    is_grey = is_deep or image.mode in ("1", "L", "LA")
    has_alpha = not is_deep and (image.mode in ("RGBA", "LA", "PA") or "transparency" in image.info)
    grey = np.empty(shape, np.float32 if is_deep else np.uint8)
    labels = grey if is_grey else np.empty(shape, np.uint16)
    alpha = np.empty(shape, np.uint8) if has_alpha else None
    for top in range(0, image.height, _BAND_ROWS):
        rows = slice(top, min(top + _BAND_ROWS, image.height))
        band = image.crop((0, top, image.width, rows.stop))
        band = band.convert("RGB") if band.mode == "LAB" else band  # Pillow converts it to no other
        grey[rows] = np.nan_to_num(np.asarray(band.convert("F" if is_deep else "L")))
        if not is_grey:  # odd weights, so that colours one level apart stay apart
            labels[rows] = np.asarray(band.convert("RGB")) @ np.array([1, 257, 20011], np.uint16)
        if alpha is not None:
            alpha[rows] = band.convert("RGBA").getchannel("A")
    is_opaque = alpha is None or alpha.min() > alpha.max() / 2 or not alpha.any()
    return Scan(grey[::-1], labels[::-1], None if is_opaque else alpha[::-1], notes)  # type: ignore[index]
