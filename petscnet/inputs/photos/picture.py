"""An image file of any mode, decoded, upright and of a bounded size."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from petscnet.runtime.errors import InputError

_MAX_SIDE = 4096


@dataclass(frozen=True, eq=False)
class Picture:
    """The arrays have the same rows and columns, with row 0 on top."""

    rgb: np.ndarray  # bytes, to be drawn; transparent pixels keep their hidden colour
    levels: np.ndarray  # of grey: bytes, or floats if the file has more than 8 bits
    opaque: np.ndarray
    pixels: tuple[int, int]  # the upright width and height, before any reduction
    notes: list[str]

    @property
    def grey(self) -> np.ndarray:
        """The levels as floats, on the file's own scale: white is 255 in 8 bits."""
        return self.levels.astype(np.float32)

    @property
    def aspect(self) -> float:
        return self.pixels[0] / self.pixels[1]


def read_picture(path: Path | str) -> Picture:
    """Raises OSError if the file cannot be opened, and InputError if it cannot be decoded."""
    path = Path(path)
    with path.open("rb") as stream, warnings.catch_warnings():
        # A page scanned at 1200 dpi is large enough for Pillow to suspect it.
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            return _decode(Image.open(stream), path.name)
        except Image.DecompressionBombError:
            raise InputError(
                f"the image is too large. Scale it down: {_MAX_SIDE} pixels a side are used."
            ) from None
        except (OSError, ValueError, SyntaxError):
            raise InputError("it is damaged, or not an image. Save it again as PNG.") from None


def _decode(image: Image.Image, name: str) -> Picture:
    # A camera's JPEG, which Pillow calls MPO, has previews for further frames.
    pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    notes = [f"{name} has {pages} pages, and only the first is used."] if pages > 1 else []
    ImageOps.exif_transpose(image, in_place=True)
    if image.mode == "LAB":  # Pillow converts it to nothing else
        image = image.convert("RGB")
    if image.mode[0] in "IF":  # mode L would clip 16-bit and floating-point levels at 255
        levels = np.nan_to_num(_reduced(image.convert("F")))
        rgb = np.dstack([_as_bytes(levels)] * 3)
    else:
        levels, rgb = _reduced(image.convert("L")), _reduced(image.convert("RGB"))
    opaque = np.ones(levels.shape, dtype=bool)
    if image.mode in ("RGBA", "LA", "PA") or "transparency" in image.info:
        alpha = _reduced(image.convert("RGBA").getchannel("A"))
        opaque = alpha > alpha.max() / 2
    return Picture(rgb, levels, opaque, image.size, notes)


def _reduced(image: Image.Image) -> np.ndarray:
    image.thumbnail((_MAX_SIDE, _MAX_SIDE), Image.Resampling.BOX, reducing_gap=None)
    return np.asarray(image)


def _as_bytes(levels: np.ndarray) -> np.ndarray:
    black, white = min(float(levels.min()), 0), float(levels.max())
    span = (white - black) or 1
    return np.rint(255 * (levels / np.float64(span) - black / span)).astype(np.uint8)
