"""ImageJ's selections, one or the ROI Manager's set, in pixels with y downward."""

import io
import zipfile
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi
from scipy.interpolate import CubicSpline

from petscnet.inputs.decoding import decoding
from petscnet.inputs.outlines.placing import Box
from petscnet.inputs.outlines.shapes import Boundary, Mask, Outline, largest_piece
from petscnet.inputs.outlines.svg import render
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array

_MAX_BYTES = 10_000_000
_CHORDS = 32  # between two knots, or in a quarter of a circle


def read_roi(path: Path, piece: int | None) -> Outline:
    data = path.read_bytes()
    with decoding("an ImageJ ROI"):
        every = [ImagejRoi.frombytes(each) for each in _members(data)]
        rois = [each for each in every if not _no_area(each)]
        if every and not rois:
            raise InputError(
                f"it is a selection of the type {_no_area(every[0])}, which encloses no area. "
                "Use the polygon or the freehand tool."
            )
        figures = [list(filter(_has_area, _rings(each))) for each in rois]
    if not (rings := [ring for each in figures for ring in each]):
        raise InputError("it holds no closed shape. Draw the outline as one closed path.")
    notes = [f"Its {len(rois)} selections are joined."] * (len(rois) > 1)
    if len(rois) < len(every):
        notes.append(f"Left out {len(every) - len(rois)} selection(s) without an area.")
    if any(each.roitype in (ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE) for each in rois):
        notes.append("An open line is closed by a straight one.")
    if any(map(_is_spline, rois)):
        notes.append("Its spline is followed.")
    if len(rings) == 1 and piece in (None, 1):
        outline: Outline = Boundary.through(rings[0])
        outline.notes = notes
    else:
        frame, drawing = Box.around(np.vstack(rings)), Element("g", {"fill-rule": "evenodd"})
        for figure in figures:
            steps = (f"M{' '.join(map(str, ring.ravel().tolist()))}Z" for ring in figure)
            drawing.append(Element("path", d="".join(steps)))
        with decoding("an ImageJ ROI"):
            inside = render(drawing, frame)[..., 3] > 127
        outline = Mask(largest_piece(inside, piece), frame, notes, is_page=False)
    outline.y_is_down = True
    return outline


def _members(data: bytes) -> list[bytes]:
    if not data.startswith(b"PK"):
        return [data]
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = [each for each in archive.infolist() if each.filename.lower().endswith(".roi")]
        if sum(each.file_size for each in files) > _MAX_BYTES:
            raise InputError("it is too large: the limit is 10 MB, unpacked. Simplify the shape.")
        return [archive.read(each) for each in files if not each.filename.startswith("__MACOSX")]


def _no_area(roi: ImagejRoi) -> str:
    """Its type, if that encloses nothing."""
    if roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
        return roi.subtype.name.lower()
    return roi.roitype.name.lower() * (
        roi.roitype in (ROI_TYPE.LINE, ROI_TYPE.ANGLE, ROI_TYPE.POINT)
    )


def _is_spline(roi: ImagejRoi) -> bool:
    return bool(roi.options & ROI_OPTIONS.SPLINE_FIT) and roi.n_coordinates > 2


def _has_area(ring: Array) -> bool:
    if not np.all(abs(ring) < 1e30):
        raise InputError("it has a coordinate that is no finite number. Save it again.")
    return len(ring) > 2 and np.linalg.matrix_rank(ring - ring[0]) == 2


def _rings(roi: ImagejRoi) -> list[Array]:
    if roi.multi_coordinates is not None:
        return _path(roi.multi_coordinates.astype(float))
    if roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        box = Box.around([(roi.left, roi.top), (roi.right, roi.bottom)])
        if roi.subpixelrect and roi.widthd:
            box = Box.around([(roi.xd, roi.yd), (roi.xd + roi.widthd, roi.yd + roi.heightd)])
        arcs = np.inf if roi.roitype == ROI_TYPE.OVAL else max(roi.rounded_rect_arc_size, 0)
        radii = np.minimum(box.span, arcs) / 2
        angles = (np.arange(4)[:, np.newaxis] + np.linspace(0, 1, _CHORDS)) * np.pi / 2
        rays = np.dstack([np.cos(angles), np.sin(angles)])
        corners = np.sign(rays[:, 1:2]) * (box.span / 2 - radii)
        return [(box.centre + corners + rays * radii).reshape(-1, 2)]
    points = np.array(roi.coordinates(), float)
    if not _is_spline(roi):
        return [points]
    # ImageJ's is cubic, over the square roots of the chords.
    knots = np.vstack([points, points[:1]])
    times = np.r_[0, np.cumsum(np.sqrt(np.hypot(*np.diff(knots, axis=0).T)).clip(0.001))]
    between = np.interp(np.arange(0, len(points), 1 / _CHORDS), np.arange(len(knots)), times)
    return [CubicSpline(times, knots, bc_type="periodic")(between)]


def _path(codes: Array) -> list[Array]:
    """A composite is a Java path: 0 moves, 1 to 3 draw a Bézier curve of that degree, 4 closes."""
    rings: list[list[Array]] = []
    k, t = 0, np.linspace(0, 1, _CHORDS)[:, np.newaxis, np.newaxis]
    while k < len(codes):
        degree = int(codes[k])
        count = {0: 2, 1: 2, 2: 4, 3: 6, 4: 0}[degree]
        points, k = codes[k + 1 : k + 1 + count].reshape(-1, 2), k + 1 + count
        if degree == 0:
            rings.append([])
        if degree in (2, 3):  # by de Casteljau's rule
            points = np.vstack([rings[-1][-1], points])[np.newaxis]
            for _ in range(degree):
                points = (1 - t) * points[:, :-1] + t * points[:, 1:]
        rings[-1] += list(points.reshape(-1, 2))
    return [np.array(ring) for ring in rings]
