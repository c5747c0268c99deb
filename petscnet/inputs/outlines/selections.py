"""ImageJ's selections, one or the ROI Manager's set, in pixels with y downward."""

import io
import itertools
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
_CHORDS = 32  # between two knots of a spline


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
        figures = [(points, shape) for points, shape in map(_figure, rois) if _has_area(points)]
    if not figures:
        raise InputError("it holds no closed shape. Draw the outline as one closed path.")
    notes = [f"Its {len(rois)} selections are joined."] * (len(rois) > 1)
    if len(rois) < len(every):
        notes.append(f"Left out {len(every) - len(rois)} selection(s) without an area.")
    if any(each.roitype in (ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE) for each in rois):
        notes.append("An open line is closed by a straight one.")
    if any(map(_is_spline, rois)):
        notes.append("Its spline is followed.")
    corners, shapes = zip(*figures, strict=True)
    if [each.tag for each in shapes] == ["polygon"] and piece in (None, 1):
        outline: Outline = Boundary.through(corners[0])
        outline.notes = notes
    else:
        frame, drawing = Box.around(np.vstack(corners)), Element("g", {"fill-rule": "evenodd"})
        drawing.extend(shapes)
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


def _figure(roi: ImagejRoi) -> tuple[Array, Element]:
    """Points that surround the selection, and the selection as SVG."""
    if roi.multi_coordinates is not None:  # a Java path, whose steps are SVG's under other names
        codes, steps, numbers = iter(roi.multi_coordinates.tolist()), [], []
        for code in map(int, codes):
            numbers += (own := list(itertools.islice(codes, (2, 2, 4, 6, 0)[code])))
            steps += ["MLQCZ"[code], *map(str, own)]
        return np.reshape(numbers, (-1, 2)), Element("path", d=" ".join(steps))
    if roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        x, y, width, height = roi.xd, roi.yd, roi.widthd, roi.heightd
        if not (roi.subpixelrect and width):
            x, y, width, height = roi.left, roi.top, roi.right - roi.left, roi.bottom - roi.top
        radius = width + height if roi.roitype == ROI_TYPE.OVAL else roi.rounded_rect_arc_size / 2
        sides = {"x": x, "y": y, "width": width, "height": height, "rx": radius, "ry": radius}
        corners = np.array([(x, y), (x + width, y), (x, y + height)], float)
        return corners, Element("rect", {name: str(value) for name, value in sides.items()})
    points = np.array(roi.coordinates(), float)
    if _is_spline(roi):  # ImageJ's is cubic, over the square roots of the chords
        knots = np.vstack([points, points[:1]])
        times = np.r_[0, np.cumsum(np.sqrt(np.hypot(*np.diff(knots, axis=0).T)).clip(0.001))]
        between = np.interp(np.arange(0, len(points), 1 / _CHORDS), np.arange(len(knots)), times)
        points = CubicSpline(times, knots, bc_type="periodic")(between)
    return points, Element("polygon", points=" ".join(map(str, points.ravel().tolist())))
