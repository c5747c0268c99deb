"""Real vessels in three dimensions: the marked voxels of a scan or a stack, where they lie."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import ndimage

from petscnet.analysis.network.frames import Frame, Region
from petscnet.analysis.network.sources import Tracing
from petscnet.inputs.decoding import decoding
from petscnet.inputs.outlines import reading
from petscnet.inputs.outlines.placing import moved_pixels
from petscnet.runtime.errors import InputError
from petscnet.settings.values import VOLUME_SUFFIXES

_MARGIN = 2  # voxels around the vessels
_SLENDER = 0.1  # of their extent: what is thicker than this on average is an organ
_MOSTLY = 0.5
_ONE = np.ones((1, 1, 1))


def is_volume(path: Path) -> bool:
    """A TIFF is one if it has three planes or more. A second page may be a thumbnail."""
    if path.suffix.lower() in (".tif", ".tiff"):
        import tifffile  # slow to import

        with suppress(InputError), decoding("a TIFF"), tifffile.TiffFile(path) as file:
            series, plane = max(file.series, key=lambda each: each.size), file.pages.first
            is_colour = "C" in series.axes and "Z" not in series.axes
            alike = sum(page.shape == plane.shape for page in file.pages[:3])
            return not is_colour and (alike == 3 or series.size >= 3 * plane.size)
    return path.name.lower().endswith(VOLUME_SUFFIXES) and not path.is_dir()


def read_vessels(path: Path, move: Frame | None = None, domain: Region | None = None) -> Tracing:
    """In the file's coordinates, or moved from there; and only their part in a `domain`."""
    from petscnet.inputs.outlines import scans, stacks  # their libraries are slow to import

    with reading(f"{path}: "):
        scan = scans.read_scan(path)
        vessels, notes = stacks.marked(scan, "the vessels")
    square, _ = stacks.squared(scan)  # widths need voxels with right angles
    vessels, box = moved_pixels(vessels, scan.frame, square)
    frame = Frame.filling(vessels.shape, box.span, box.low)
    if scan.to_patient:
        frame = Frame(*square.inverse().then(scan.to_patient)).after(frame)
    vessels, frame = _cropped(vessels, move.after(frame) if move else frame)
    notes += [note for note in scan.notes if "thinned" in note]
    doubts = ["most of what it marks is too broad for a vessel. Name a mask of the vessels."]
    doubts *= _is_broad(vessels, frame)
    if domain:
        places = frame.position(np.argwhere(vessels)[:, ::-1])
        vessels[vessels] = is_inside = domain.share_at(places) > 0.25
        if not is_inside.any():
            raise InputError(
                f"the vessels of {path} span {_spanned(places)}, and none lies in the run's "
                f"domain, at {_spanned(domain.samples)}. Give a mask in its -domain's coordinates."
            )
        if (lost := 1 - is_inside.mean()) >= 0.01:
            remark = f"{lost:.0%} of the mask is outside the run's domain, and is left out."
            (doubts if lost > _MOSTLY else notes).append(remark)
        vessels, frame = _cropped(vessels, frame)
    return Tracing("mask", vessels, 0 * _ONE, _ONE, _ONE, frame, notes, doubts)


def _cropped(vessels: np.ndarray, frame: Frame) -> tuple[np.ndarray, Frame]:
    (box,) = ndimage.find_objects(vessels.view(np.uint8), 1)
    corner = frame.position(np.array([part.start - _MARGIN for part in box[::-1]]))
    return np.pad(vessels[box], _MARGIN), Frame(frame.matrix, corner)


def _is_broad(vessels: np.ndarray, frame: Frame) -> bool:
    """A ball's radius is three times its volume over its surface."""
    sides = np.linalg.norm(frame.matrix, axis=0)[::-1]
    surface = sum(np.count_nonzero(np.diff(vessels, axis=k)) / sides[k] for k in range(3))
    return bool(3 * np.count_nonzero(vessels) / surface > _SLENDER * max(sides * vessels.shape))


def _spanned(places: np.ndarray) -> str:
    return " × ".join(f"[{each.min():.4g}, {each.max():.4g}]" for each in places.T)
