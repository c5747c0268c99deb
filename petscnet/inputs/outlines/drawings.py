"""Closed curves as a drawing program or ImageJ saves them, with y downward."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from petscnet.inputs.outlines.placing import Box
from petscnet.inputs.outlines.shapes import Boundary, Mask, Outline, largest_piece
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array

_PIXELS = 2048  # along a drawing of several curves


class Figure(NamedTuple):
    rings: list[Array]
    is_even_odd: bool = False  # a ring in a ring is a hole, whichever way it runs
    erases: bool = False


def read_roi(path: Path, piece: int | None) -> Outline:
    from roifile import ROI_TYPE, ImagejRoi

    data = path.read_bytes()
    try:
        roi = ImagejRoi.frombytes(data)
        rings = [np.array(ring, float) for ring in roi.coordinates(multi=True)]
    except Exception:  # a damaged header fails in many ways
        raise InputError("it is damaged, or not an ImageJ ROI. Save the selection again.") from None
    if roi.roitype in (ROI_TYPE.LINE, ROI_TYPE.ANGLE, ROI_TYPE.POINT):
        raise InputError(
            f"it is a selection of the type {roi.roitype.name.lower()}, which encloses no area. "
            "Use the polygon or the freehand tool."
        )
    return outline_of([Figure(rings, is_even_odd=True)], piece, [])


def outline_of(figures: list[Figure], piece: int | None, notes: list[str]) -> Outline:
    """Later figures are painted over earlier ones."""
    if not all(np.all(abs(ring) < 1e30) for each in figures for ring in each.rings):
        raise InputError("it has a coordinate that is no finite number. Save it again.")
    figures = [each._replace(rings=list(filter(_has_area, each.rings))) for each in figures]
    figures = [each for each in figures if each.rings]
    rings = [ring for each in figures for ring in each.rings]
    if all(each.erases for each in figures):
        raise InputError("it holds no closed shape. Draw the outline as one closed path.")
    if len(rings) == 1 and piece in (None, 1):
        outline: Outline = Boundary.through(rings[0])
        outline.notes = notes
    else:
        frame = Box.around(
            np.vstack([r for each in figures if not each.erases for r in each.rings])
        )
        inside = _paint(figures, frame)
        outline = Mask(largest_piece(inside, piece), frame, notes, is_page=False)
    outline.y_is_down = True
    return outline


def _has_area(ring: Array) -> bool:
    return len(ring) > 2 and np.linalg.matrix_rank(ring - ring[0]) == 2


def _paint(figures: list[Figure], frame: Box) -> np.ndarray:
    fractions = (np.arange(_PIXELS) + 0.5) / _PIXELS
    x, y = frame.low[:, np.newaxis] + np.outer(frame.span, fractions)
    inside = np.zeros((_PIXELS, _PIXELS), bool)
    for figure in figures:
        turns = np.zeros(inside.shape, np.int8) if len(figure.rings) > 1 else None
        for ring in figure.rings:
            columns, rows = (
                slice(*np.searchsorted(line, [each.min(), each.max()]))
                for line, each in zip((x, y), ring.T, strict=True)
            )
            if not inside[rows, columns].size:
                continue
            winding = Boundary.through(ring).winding(x[columns], y[rows])
            if turns is None:
                inside[rows, columns][winding != 0] = not figure.erases
            elif figure.is_even_odd:
                turns[rows, columns] ^= winding != 0
            else:
                turns[rows, columns] += winding
        if turns is not None:
            inside[turns != 0] = not figure.erases
    return inside
