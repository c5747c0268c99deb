"""A field that is given as a picture."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import sparse
from skimage.filters import threshold_otsu

from petscnet.inputs.outlines import is_outline, read_outline, reading
from petscnet.inputs.outlines.placing import Box, Extent, Move, moved_pixels
from petscnet.inputs.photos import Picture, read_picture
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.settings.options import Settings

_FAINT = 0.1  # of the strongest mark: anything fainter is the paper's grain, or JPEG's ripples
_SAME_SHAPE = 0.005  # the proportions of a resized copy differ by the rounding of its pixels


@dataclass(frozen=True, eq=False)
class ImageField:
    levels: np.ndarray  # [y, x], with y upward
    unit: float  # the level that stands for 1
    frame: Box
    marks: bool  # these end with the picture; another field goes on as at its edge
    notes: list[str]

    def __call__(self, x: Array, y: Array, spacing: tuple[float, ...]) -> Array:
        """The picture's mean over each cell, so that no mark falls between two centres."""
        along_x, along_y = (
            self._shares(k, line.ravel(), spacing[k]) for k, line in enumerate((x, y))
        )
        rows = np.unique(along_y.indices)
        return (along_x @ (along_y[:, rows] @ self.levels[rows]).T).T / self.unit

    def _shares(self, axis: int, centres: Array, step: float) -> sparse.csr_matrix:
        """The share of each cell that each pixel covers, along one axis."""
        count = self.levels.shape[1 - axis]
        borders = np.linspace(self.frame.low[axis], self.frame.high[axis], count + 1)
        walls = np.append(centres - step / 2, centres[-1] + step / 2)
        cuts = np.union1d(walls, borders.clip(walls[0], walls[-1]))
        cell, pixel = (np.searchsorted(each, cuts[:-1], "right") - 1 for each in (walls, borders))
        shares = np.diff(cuts) / step
        shares[(shares < 1e-9) | (self.marks & ((pixel < 0) | (pixel >= count)))] = 0
        places = cell, pixel.clip(0, count - 1)
        return sparse.csr_matrix((shares, places), shape=(len(centres), count))


def image_field(path: Path, settings: Settings, marks: bool) -> ImageField:
    """With `marks`, the background is 0 and the strongest mark 1. Else black is 0 and white 1."""
    if len(settings.size) != 2:
        raise InputError("a picture is a 2D field, and this run is 3D. Give a formula or a .npy.")
    with reading():
        picture = read_picture(path)
        with Image.open(path) as image:
            mode = image.mode
    if mode == "F":
        levels, unit, rule = picture.levels, 1.0, "its numbers are taken as they are."
    elif marks:
        levels, rule = _marks(picture)
        unit = float(levels.max())
    else:
        levels, unit = picture.levels, 65535.0 if mode[0] == "I" else 255.0
        rule = "black is 0 and white is 1."
    page, move, placing = _placing(picture.pixels, settings)
    levels, frame = moved_pixels(levels[::-1], page, move, goes_on=not marks)
    return ImageField(levels, unit, frame, marks, [*picture.notes, rule, *placing])


def picture_extent(pixels: tuple[int, int], settings: Settings) -> Extent:
    """Where a picture of this width and height lies in the run's rectangle, if it is unturned."""
    page, move, _ = _placing(pixels, settings)
    if move.matrix[0, 1] or move.matrix[0, 0] < 0:
        raise InputError("a picture cannot be laid over a run with -domain_turn here.")
    return move.of(page).extent


def placed_picture(picture: Picture, settings: Settings) -> tuple[Picture, Extent]:
    """The picture, turned as the domain is, and where it lies. Its new corners are transparent."""
    page, move, _ = _placing(picture.pixels, settings)

    def moved(layer: np.ndarray) -> np.ndarray:
        pixels, _ = moved_pixels(layer[::-1], page, move, goes_on=layer.dtype != bool)
        return pixels[::-1].astype(layer.dtype, copy=False)

    rgb = np.dstack([moved(picture.rgb[..., k]) for k in range(3)])
    turned = replace(picture, rgb=rgb, levels=moved(picture.levels), opaque=moved(picture.opaque))
    return turned, move.of(page).extent


def _placing(pixels: tuple[int, int], settings: Settings) -> tuple[Box, Move, list[str]]:
    """The picture's frame, and the move from there to the run's rectangle."""
    centred, unmoved = Box.fitted(pixels, settings.size), Move.scaling((1, 1))
    if not (isinstance(settings.domain, Path) and is_outline(settings.domain)):
        return centred, unmoved, []
    outline = read_outline(settings.domain, settings)
    if (page := outline.page) is not None and np.ptp(np.log(page.span / pixels)) < _SAME_SHAPE:
        return page, outline.move, []
    cause = "is no picture" if page is None else "has other proportions"
    note = f"it is centred in the rectangle, and may not line up with -domain, which {cause}."
    return centred, unmoved, [f"{note} Check it with petscnet preview."]


def _marks(picture: Picture) -> tuple[np.ndarray, str]:
    """How far each pixel stands out from the background, which most of the border shows."""
    levels, opaque = picture.levels, picture.opaque
    if opaque.any() and _border(opaque).mean() < 0.5:
        return opaque.astype(np.uint8), "its opaque parts are the marks."
    if levels.min() == levels.max():
        raise InputError("the image is all one shade. Draw the marks in black on white.")
    light, border = levels > threshold_otsu(levels), _border(levels)
    on_light = _border(light).mean() >= 0.5
    background = np.median(border[_border(light) == on_light]).astype(levels.dtype)
    contrast = np.maximum(levels, background) - (levels if on_light else background)
    contrast[(contrast < _FAINT * contrast.max()) | ~opaque & opaque.any()] = 0
    if not contrast.any():
        raise InputError("the image shows no marks. Draw them in black on white.")
    shade, other = ("dark", "light") if on_light else ("light", "dark")
    return contrast, f"its {shade} parts are the marks, since its border is {other}."


def _border(pixels: np.ndarray) -> np.ndarray:
    return np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
