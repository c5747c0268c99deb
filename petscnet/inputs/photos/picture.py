"""An image file of any mode, decoded, upright, with square pixels and of a bounded size."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import ExifTags, Image

from petscnet.inputs.decoding import decoding
from petscnet.runtime.errors import InputError

_MAX_SIDE, _MAX_PIXELS = 4096, 180_000_000
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # as Pillow has it


@dataclass(frozen=True, eq=False)
class Picture:
    """The arrays have the same rows and columns, with row 0 on top."""

    rgb: np.ndarray  # bytes, to be drawn; transparent pixels keep their hidden colour
    levels: np.ndarray  # of grey: bytes, or floats if the file has more than 8 bits
    opaque: np.ndarray
    pixels: tuple[int, int]  # the upright width and height, before any reduction
    notes: list[str]
    white: float | None = 255  # its level; None if the levels are floating-point numbers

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
    with path.open("rb") as stream, decoding("an image"):
        is_tiff = stream.peek(4)[:4] in _TIFF_MARKS
        colour, alpha, about = (is_tiff and _tiff(stream)) or _other(stream, is_tiff)
        if colour.dtype.kind == "c":
            raise InputError("its pixels are complex numbers. Give one real number for each.")
        notes = []
        if about["pages"] > 1:
            notes.append(f"{path.name} has {about['pages']} pages, and only the first is used.")
        (height, width), (across, down) = (
            colour.shape[:2],
            map(float, about["resolution"] or (1, 1)),
        )
        if across > 0 and down > 0 and 0.005 < abs(np.log(ratio := down / across)) < 3:
            notes.append(f"Its pixels are {ratio:.3g} times as wide as high, and are drawn so.")
            width, height = round(width * max(ratio, 1)), round(height / min(ratio, 1))
        if colour.dtype.kind == "f" and not np.isfinite(colour).all():
            notes.append("Its pixels that hold no finite number count as 0.")
            colour = np.nan_to_num(colour, posinf=0, neginf=0)
        turn, white = about["orientation"], white_of(colour.dtype)
        share = min(1, _MAX_SIDE / max(width, height))
        size = max(1, round(width * share)), max(1, round(height * share))
        levels, rgb = (_upright(_resized(each, size), turn) for each in _grey_and_rgb(colour))
        alpha = (
            np.ones(levels.shape, bool) if alpha is None else _upright(_resized(alpha, size), turn)
        )
    pixels = (height, width) if turn in (5, 6, 7, 8) else (width, height)
    return Picture(rgb, levels, alpha > alpha.max() / 2, pixels, notes, white)


def white_of(kind: np.dtype) -> float | None:
    return None if kind.kind == "f" else {1: 255.0}.get(kind.itemsize, 65535.0)


def _tiff(stream: BinaryIO) -> tuple[np.ndarray, np.ndarray | None, dict[str, Any]] | None:
    """Samples of any type and order. Palettes and printers' colours are left to Pillow."""
    import tifffile

    with tifffile.TiffFile(stream) as file:
        page, kinds = file.pages.first, tifffile.PHOTOMETRIC
        if page.photometric not in (kinds.MINISBLACK, kinds.MINISWHITE, kinds.RGB):
            return None
        if page.size > 4 * _MAX_PIXELS or page.imagewidth * page.imagelength > _MAX_PIXELS:
            raise _too_large()
        samples = page.asarray().reshape(page.shaped)[:, 0]
        samples = samples[0] if len(samples) == 1 else np.moveaxis(samples[..., 0], 0, -1)
        if samples.dtype.kind in "bu" and page.bitspersample < 8:
            samples = samples * np.uint8(255 // (2**page.bitspersample - 1))
        if page.photometric == kinds.MINISWHITE and samples.dtype.kind == "u":
            samples[..., 0] = ~samples[..., 0]
        count = 3 if page.photometric == kinds.RGB else 1
        has_alpha = any(page.extrasamples[:1]) and samples.shape[2] > count
        pages = max(len(file.pages), page.imagedepth, samples.shape[2] - count - has_alpha + 1)
        about = {
            "pages": pages,
            "resolution": page.resolution,
            "orientation": page.tags.valueof(274),
        }
    colour = samples[..., :3] if count == 3 else samples[..., 0]
    return colour, samples[..., count] if has_alpha else None, about


def _other(stream: BinaryIO, is_tiff: bool) -> tuple[np.ndarray, np.ndarray | None, dict[str, Any]]:
    from pillow_heif import register_heif_opener

    register_heif_opener()
    try:
        image: Image.Image = Image.open(stream)
    except Image.DecompressionBombError:
        raise _too_large() from None
    except Image.UnidentifiedImageError:
        raise ValueError("unsupported colours" if is_tiff else "of no known format") from None
    # A camera's JPEG, which Pillow calls MPO, has previews for further frames.
    about: dict[str, Any] = {"pages": 1 if image.format == "MPO" else getattr(image, "n_frames", 1)}
    about["resolution"] = image.info.get("dpi") or image.info.get("aspect")
    image.load()  # which turns a TIFF, and then drops its orientation
    about["orientation"] = image.getexif().get(ExifTags.Base.Orientation)
    has_alpha = image.mode in ("RGBA", "LA", "PA") or "transparency" in image.info
    alpha = np.asarray(image.convert("RGBA").getchannel("A")) if has_alpha else None
    is_grey = image.mode == "L" or image.mode[0] in "IF"
    return np.asarray(image if is_grey else image.convert("RGB")), alpha, about


def _too_large() -> InputError:
    return InputError(f"the image is too large. Scale it down: {_MAX_SIDE} pixels a side are used.")


def _grey_and_rgb(colour: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if colour.dtype == np.uint8:
        image = Image.fromarray(colour)
        return np.asarray(image.convert("L")), np.asarray(image.convert("RGB"))
    colour = colour.astype(np.promote_types(colour.dtype, np.float32))
    black, white = min(colour.min(), 0), colour.max()
    shown = np.rint((colour - black) * (255 / ((white - black) or 1))).astype(np.uint8)
    return (colour, np.dstack([shown] * 3)) if colour.ndim == 2 else (colour @ _LUMA, shown)


def _resized(layer: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    if layer.shape[1::-1] == size:
        return layer
    image = Image.fromarray(layer if layer.dtype == np.uint8 else layer.astype(np.float32))
    return np.asarray(image.resize(size, Image.Resampling.BOX))


def _upright(layer: np.ndarray, orientation: int | None) -> np.ndarray:
    """By the codes of TIFF and EXIF."""
    layer = layer.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else layer
    layer = layer[::-1] if orientation in (3, 4, 7, 8) else layer
    return np.ascontiguousarray(layer[:, ::-1] if orientation in (2, 3, 6, 7) else layer)
