"""A field that is given as a picture, a scan or a shape, lined up with the domain's file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from skimage.filters import threshold_otsu

from petscnet.inputs.outlines import (
    Outline,
    check_kind,
    is_outline,
    read_outline,
    read_shape,
    reading,
)
from petscnet.inputs.outlines.placing import Box, Extent, Move, moved_pixels
from petscnet.inputs.photos.picture import Picture, read_picture, white_of
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.settings.options import Settings

_FAINT = 0.1  # of the strongest mark: anything fainter is the paper's grain, or JPEG's ripples
_SAME_SHAPE = 0.005  # the proportions of a resized copy differ by the rounding of its pixels
_SHAPE_PIXELS = {2: 2048, 3: 256}  # along each side of a shape


@dataclass(frozen=True, eq=False)
class ImageField:
    levels: np.ndarray  # [y, x], with y upward, or [z, y, x]
    unit: float  # the level that stands for 1
    frame: Box
    marks: bool  # these end with the picture; another field goes on as at its edge
    notes: list[str]

    def __call__(self, *cells: Any) -> Array:
        """The mean over each cell, so that no mark falls between two centres.

        It takes the centres' x, y and perhaps z, and then the spacing.
        """
        *centres, spacing = cells
        shares = [self._shares(k, line.ravel(), spacing[k]) for k, line in enumerate(centres)]
        return _means(self.levels, shares[::-1]) / self.unit

    def _shares(self, axis: int, centres: Array, step: float) -> sparse.csr_matrix:
        """The share of each cell that each pixel covers, along one axis."""
        count = self.levels.shape[-1 - axis]
        borders = np.linspace(self.frame.low[axis], self.frame.high[axis], count + 1)
        walls = np.append(centres - step / 2, centres[-1] + step / 2)
        cuts = np.union1d(walls, borders.clip(walls[0], walls[-1]))
        cell, pixel = (np.searchsorted(each, cuts[:-1], "right") - 1 for each in (walls, borders))
        shares = np.diff(cuts) / step
        shares[(shares < 1e-9) | (self.marks & ((pixel < 0) | (pixel >= count)))] = 0
        places = cell, pixel.clip(0, count - 1)
        return sparse.csr_matrix((shares, places), shape=(len(centres), count))


def _means(levels: np.ndarray, shares: list[sparse.csr_matrix]) -> Array:
    """Only the layers that the block covers are touched, and a volume's one at a time."""
    first, *rest = shares
    used = np.unique(first.indices)
    if len(rest) == 1:
        return (rest[0] @ (first[:, used] @ levels[used]).T).T
    layers = np.array([_means(levels[k], rest).ravel() for k in used])
    return (first[:, used] @ layers).reshape([each.shape[0] for each in shares])


def image_field(path: Path, settings: Settings, marks: bool) -> ImageField:
    """With `marks`, a picture's background is 0 and its strongest mark 1. Else white is 1."""
    with reading():
        check_kind(path, len(settings.size))
        if shape := read_shape(path):
            return _shape_field(shape, settings)
        if len(settings.size) == 3:
            return _scan_field(path, settings, marks)
        picture = read_picture(path)
    levels, unit, rule = _values(picture.levels, picture.opaque, picture.white, marks)
    page, move, placing = _placing(picture.pixels, settings)
    levels, frame = moved_pixels(levels[::-1], page, move, goes_on=not marks)
    return ImageField(levels, unit, frame, marks, [*picture.notes, rule, *placing])


def _shape_field(shape: Outline, settings: Settings) -> ImageField:
    rule = "it is 1 inside the shape, and 0 outside."
    if domain := _domain(settings):
        shape.apply(domain.move)
        rule += " Its coordinates are taken for those of -domain's file."
    else:
        shape.y_is_down |= settings.domain_y == "down" and len(settings.size) == 2
        shape.place(settings.size, fill=False)
    _check_overlap(shape.box, settings)
    count, (low, span) = _SHAPE_PIXELS[len(settings.size)], (shape.box.low, shape.box.span)
    inside = shape.covers(*(low[:, np.newaxis] + np.outer(span, np.arange(0.5, count) / count)))
    return ImageField(inside.view(np.uint8), 1.0, shape.box, True, [rule, *shape.notes])


def _scan_field(path: Path, settings: Settings, marks: bool) -> ImageField:
    from petscnet.inputs.outlines import scans, stacks  # their libraries are slow to import

    scan, domain = scans.read_scan(path), _domain(settings)
    white = None if scan.to_patient else white_of(scan.levels.dtype)
    levels, unit, rule = _values(scan.levels, np.ones((1, 1, 1), bool), white, marks)
    if scan.to_patient and domain and (domain.to_page or domain.page is None):
        move, placing = scan.to_patient.then(domain.move), ["it lies where its coordinates put it."]
    else:  # a TIFF stack has none
        move, _ = stacks.squared(scan)
        page, onward, placing = _placing(move.of(scan.frame).span, settings)
        move = move.then(Move.between(move.of(scan.frame), page)).then(onward)
    _check_overlap(move.of(scan.frame), settings)
    levels, frame = moved_pixels(levels, scan.frame, move, goes_on=not marks)
    return ImageField(levels, unit, frame, marks, [rule, *placing, *scan.notes])


def _check_overlap(box: Box, settings: Settings) -> None:
    if np.any((box.high <= 0) | (box.low >= settings.size)):
        raise InputError(
            f"lined up with -domain, it lies at {box}, which is outside -size. Save both files "
            "in the same coordinates."
        )


def _domain(settings: Settings) -> Outline | None:
    return read_outline(settings.domain, settings) if is_outline(settings.domain) else None


def picture_place(pixels: tuple[int, int], settings: Settings) -> tuple[Box, Move]:
    """The rectangle that a picture of this width and height fills, and its move into the run."""
    return _placing(pixels, settings)[:2]


def placed_picture(picture: Picture, settings: Settings) -> tuple[Picture, Extent]:
    """The picture, turned as the domain is, and where it lies. Its new corners are transparent."""
    page, move, _ = _placing(picture.pixels, settings)

    def moved(layer: np.ndarray) -> np.ndarray:
        pixels, _ = moved_pixels(layer[::-1], page, move, goes_on=layer.dtype != bool)
        return pixels[::-1].astype(layer.dtype, copy=False)

    rgb = np.dstack([moved(picture.rgb[..., k]) for k in range(3)])
    turned = replace(picture, rgb=rgb, levels=moved(picture.levels), opaque=moved(picture.opaque))
    return turned, move.of(page).extent


def _placing(sides: Any, settings: Settings) -> tuple[Box, Move, list[str]]:
    """The frame of a picture of these proportions, and the move from there into the run."""
    centred, unmoved = Box.fitted(sides, settings.size), Move.scaling(np.ones(len(sides)))
    if not (domain := _domain(settings)):
        return centred, unmoved, []
    if (page := domain.page) is not None and np.ptp(np.log(page.span / sides)) < _SAME_SHAPE:
        return page, domain.from_page, []
    cause = "is no picture" if page is None else "has other proportions"
    note = f"it is centred in -size, and may not line up with -domain, which {cause}."
    return centred, unmoved, [f"{note} Check it with petscnet preview."]


def _values(
    levels: np.ndarray, opaque: np.ndarray, white: float | None, marks: bool
) -> tuple[np.ndarray, float, str]:
    """The field's levels, the one that stands for 1, and the rule."""
    if white is None:
        return levels, 1.0, "its numbers are taken as they are."
    if not marks:
        return levels, white, "black is 0 and white is 1."
    if opaque.any() and _border(opaque).mean() < 0.5:
        return opaque.astype(np.uint8), 1.0, "its opaque parts are the marks."
    if levels.min() == levels.max():
        raise InputError("the image is all one shade. Draw the marks in black on white.")
    levels = levels.astype(np.float32) if levels.dtype.kind == "i" else levels
    light, border = levels > threshold_otsu(levels.ravel()), _border(levels)
    on_light = _border(light).mean() >= 0.5
    background = np.median(border[_border(light) == on_light]).astype(levels.dtype)
    contrast = np.maximum(levels, background) - (levels if on_light else background)
    contrast[(contrast < _FAINT * contrast.max()) | ~opaque & opaque.any()] = 0
    if not contrast.any():
        raise InputError("the image shows no marks. Draw them in black on white.")
    shade, other = ("dark", "light") if on_light else ("light", "dark")
    rule = f"its {shade} parts are the marks, since its border is {other}."
    return contrast, float(contrast.max()), rule


def _border(pixels: np.ndarray) -> np.ndarray:
    return np.concatenate([pixels.take([0, -1], axis).ravel() for axis in range(pixels.ndim)])
