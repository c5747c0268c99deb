"""Masks of voxels: TIFF stacks and NIfTI volumes. They are read a plane at a time."""

import logging
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from skimage.filters import threshold_otsu

from petscnet.inputs.outlines.placing import Box
from petscnet.inputs.outlines.shapes import Mask, largest_piece
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array

_USED_VOXELS = 512**3
_MAX_PLANE, _MAX_PLANES = 8192**2, 65536
_MOST_LABELS = 64  # more distinct values are shades of grey
_SAMPLE = 64  # voxels along a side, from which the threshold is found


def read_tiff_stack(path: Path, piece: int | None) -> Mask:
    """The first page is the lowest, and each is upright, as a picture is."""
    import tifffile

    with path.open("rb") as stream, _decoding("TIFF stack"), tifffile.TiffFile(stream) as file:
        pages, first, imagej = file.pages, file.pages.first, file.imagej_metadata or {}
        extents = [n for n in file.series[0].shape[: -len(first.shape)] if n > 1]
        if len(pages) < 2:
            raise InputError(
                "it has one page, so it is a 2D shape, and this run is 3D. Give a stack."
            )
        if len(extents) > 1:
            raise InputError("it has several channels or times. Save one of them as a stack.")
        if math.prod(extents) > len(pages) or imagej.get("images", 0) > len(pages):
            raise InputError("some of its pages are missing. Save it again.")

        def read(k: int) -> NDArray:
            try:
                plane = pages[k].asarray()
            except (ValueError, ImportError):  # tifffile leaves LZW and JPEG to other libraries
                with Image.open(path) as image:
                    image.seek(k)
                    plane = np.asarray(image)
            return (plane[..., :3].max(axis=-1) if plane.ndim == 3 else plane)[::-1]

        voxel = [1.0, 1.0, 1.0]
        if imagej:
            voxel = [*(1 / each for each in first.resolution), imagej.get("spacing", 1.0)]
        for k, axis in enumerate("XYZ"):
            if found := re.search(f'PhysicalSize{axis}="(.*?)"', file.ome_metadata or ""):
                voxel[k] = float(found[1])
        shape = len(pages), first.imagelength, first.imagewidth
        inside, notes = _threshold(read, shape, may_be_dark=True)
        return _mask(inside, shape[::-1], np.array(voxel, float), piece, notes)


def read_nifti(path: Path, piece: int | None) -> Mask:
    """x, y and z run to the patient's right, front and head, however the file is laid out."""
    import nibabel
    from nibabel import affines, orientations

    path.open("rb").close()
    with _decoding("NIfTI volume"):
        image = nibabel.load(path, keep_file_open=True, mmap=False)
        assert isinstance(image, nibabel.Nifti1Image)
        cells, later = image.shape[:3], image.shape[3:]
        if len(cells) < 3 or min(cells) < 2 or math.prod(later) > 1:
            raise InputError(f"it has the shape {image.shape}. Give one 3D volume.")
        inside, notes = _threshold(
            lambda k: image.dataobj[:, :, k, *[0] * len(later)].T, cells[::-1], may_be_dark=False
        )
        axes = orientations.io_orientation(image.affine)
        if (tilt := np.degrees(affines.obliquity(image.affine).max())) > 1:
            notes.append(f"The volume is tilted by {tilt:.0f}°, and is set square with the box.")
        order = np.argsort(axes[:, 0])
        inside = orientations.apply_orientation(inside.T, axes).T
        voxel = affines.voxel_sizes(image.affine)[order]
        return _mask(inside, tuple(np.take(cells, order)), voxel, piece, notes)


@contextmanager
def _decoding(kind: str) -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)  # the libraries would print each flaw that they meet
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:  # they raise whatever a flaw leads to
        raise InputError(f"it is damaged, cut short, or not a {kind}. Save it again.") from None
    finally:
        logging.disable(before)


def _threshold(
    read: Callable[[int], NDArray], shape: tuple[int, ...], may_be_dark: bool
) -> tuple[NDArray[np.bool_], list[str]]:
    if shape[0] > _MAX_PLANES or shape[1] * shape[2] > _MAX_PLANE:
        raise InputError(
            f"it is too large. The limits are {_MAX_PLANES:,} planes of {_MAX_PLANE:,} voxels."
        )
    kept = min(1, (_USED_VOXELS / math.prod(shape)) ** (1 / 3))
    z, y, x = (_evenly(count, math.ceil(count * kept)) for count in shape)

    def planes() -> Iterator[NDArray]:
        return (np.nan_to_num(read(int(k))[y][:, x]) for k in z)

    lattice = np.ix_(_evenly(len(y), _SAMPLE), _evenly(len(x), _SAMPLE))
    sample = np.array([[*each[lattice].flat, each.min(), each.max()] for each in planes()], float)
    values = np.unique(sample)
    if len(values) < 2:
        raise InputError("all its voxels have one value. Mark the domain by 1, and the rest by 0.")
    level = values[0] if len(values) <= _MOST_LABELS else threshold_otsu(sample.ravel())
    inside = np.empty((len(z), len(y), len(x)), bool)
    for k, plane in enumerate(planes()):
        inside[k] = plane > level
    sides = [inside.take([0, -1], axis).mean() for axis in range(3)]
    if may_be_dark and np.mean(sides) > 0.5:
        rule = f"The voxels up to {level:g} are the domain, since the stack's sides are lighter."
        return np.logical_not(inside, out=inside), [rule]
    return inside, [f"The voxels above {level:g} are the domain."]


def _evenly(count: int, wanted: int) -> NDArray[np.intp]:
    return ((np.arange(wanted) + 0.5) * count / wanted).astype(int)


def _mask(
    inside: NDArray[np.bool_],
    cells: tuple[int, ...],
    voxel: Array,
    piece: int | None,
    notes: list[str],
) -> Mask:
    if not np.all((voxel > 1e-30) & (voxel < 1e30)):
        raise InputError(f"its voxels have the size {voxel}. Set their true size.")
    frame = Box.around([np.zeros(3), voxel * cells])
    counts, sides = (" × ".join(f"{each:g}" for each in row) for row in (cells, frame.span))
    notes.append(f"Its {counts} voxels measure {sides} together, and keep these proportions.")
    return Mask(largest_piece(inside, piece), frame, notes, is_page=True)
