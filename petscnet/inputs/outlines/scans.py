"""Voxels and their places: TIFF stacks by tifffile, NIfTI by nibabel, the rest by SimpleITK."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from petscnet.inputs.decoding import decoding
from petscnet.inputs.outlines.placing import Box, Move
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array

_USED_VOXELS = 512**3
_MAX_PLANE, _MAX_PLANES = 8192**2, 65536
_MICRONS = {"Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "in": 25400, "inch": 25400}
_MICRONS |= dict.fromkeys(("µm", "μm", "um", "micron", "microns", "\\u00B5m"), 1)


class Scan(NamedTuple):
    levels: NDArray  # [z, y, x]
    frame: Box  # which they fill
    to_patient: Move | None  # from the frame to the right, the front and the head (RAS)
    notes: list[str]
    has_labels: bool = False  # by its own word


def read_scan(path: Path) -> Scan:
    if not path.is_dir():
        path.open("rb").close()  # so that a missing file is called that
    if path.suffix.lower() in (".tif", ".tiff"):
        with decoding("a TIFF stack"):
            return _tiff(path)
    with decoding("a scan"):
        image, notes = _as_nifti(path)
        cells, later = image.shape[:3], image.shape[3:]
        if len(cells) < 3 or min(cells) < 2 or math.prod(later) > 1:
            raise InputError(f"it has the shape {image.shape}. Give one 3D volume.")
        edges = image.affine[:3, :3]
        voxel = np.linalg.norm(edges, axis=0)
        scan = _scan(lambda k: image.dataobj[:, :, k, *[0] * len(later)].T, cells, voxel, notes)
        if not abs(np.linalg.det(edges / voxel)) > 0.1 or not np.isfinite(image.affine).all():
            raise InputError("its axes lie in one plane, or nowhere. Correct its affine.")
        to_patient = Move(edges / voxel, image.affine[:3, 3] - edges.sum(axis=1) / 2)
        has_labels = image.header.get_intent()[0] in ("label", "neuroname")
        return scan._replace(to_patient=to_patient, has_labels=has_labels)


def _as_nifti(path: Path) -> tuple[Any, list[str]]:
    """Any scan as an image of nibabel's, with notes."""
    import nibabel

    if path.name.lower().endswith((".nii", ".nii.gz")):
        return nibabel.load(path, keep_file_open=True, mmap=False), []
    try:
        import SimpleITK as itk
    except ImportError:
        raise InputError(
            "NRRD, MetaImage and DICOM are read by SimpleITK, which is not installed. Run "
            "`pip install SimpleITK`, or give a NIfTI file."
        ) from None

    itk.ProcessObject.SetGlobalWarningDisplay(False)
    files, notes = _series(path) if path.is_dir() or path.suffix.lower() == ".dcm" else ([path], [])
    readers = [itk.ImageFileReader() for _ in files]
    for reader, file in zip(readers, files, strict=True):
        reader.SetFileName(str(file))
        reader.ReadImageInformation()
    first = readers[0]
    if first.GetDimension() != 3 or first.GetNumberOfComponents() > 1:
        raise InputError("it is flat, or has several channels or times. Give one 3D volume.")
    _check_size(first.GetSize())
    edges = np.reshape(first.GetDirection(), (3, 3)) * first.GetSpacing()
    if len(files) > 1:  # the slices' own places tell a tilted gantry, and a missing file
        steps = np.diff([each.GetOrigin() for each in readers], axis=0)
        edges[:, 2], lengths = steps.mean(axis=0), np.linalg.norm(steps, axis=1)
        if not np.ptp(lengths) < 0.1 * lengths.mean():
            raise InputError(
                f"its slices lie from {lengths.min():.3g} to {lengths.max():.3g} apart. Some are "
                "missing or repeated; give one evenly spaced series."
            )
    levels = np.concatenate([itk.GetArrayFromImage(each.Execute()) for each in readers])
    affine = np.vstack([np.c_[edges, first.GetOrigin()], [0, 0, 0, 1]])
    affine[:2] *= -1  # ITK's x and y run to the left and the back
    return nibabel.Nifti2Image(levels.T, affine, dtype=levels.dtype), notes


def packed(path: Path, folder: str) -> Path:
    """A scan of several files, saved as one for a run to keep. No patient's name goes with it."""
    with decoding("a scan"):
        image, _ = _as_nifti(path)
    image.to_filename(whole := Path(folder, "scan.nii.gz"))
    return whole


def _series(path: Path) -> tuple[list[Path], list[str]]:
    """The slices of a folder's longest DICOM series, or of the one that a file belongs to."""
    from SimpleITK import ImageSeriesReader

    folder = str(path if path.is_dir() else path.parent)
    names = ImageSeriesReader.GetGDCMSeriesIDs(folder)
    every = [list(map(Path, ImageSeriesReader.GetGDCMSeriesFileNames(folder, n))) for n in names]
    if not path.is_dir():
        return next((files for files in every if path in files), [path]), []
    if not every:
        raise InputError("it is a folder, and holds no DICOM files. Name the folder of one series.")
    note = f"Of its {len(every)} series, the longest is used. For another, name one of its .dcm."
    return max(every, key=len), [note] * (len(every) > 1)


def _tiff(path: Path) -> Scan:
    """The first page is the lowest, and each is upright, as a picture is."""
    import tifffile

    with path.open("rb") as stream, tifffile.TiffFile(stream, _multifile=False) as file:
        series = max(file.series, key=lambda each: each.size)  # the others may be thumbnails
        first, imagej, notes = series.keyframe, file.imagej_metadata or {}, []
        pages: Any = file.pages
        depth = len(pages) * first.imagedepth
        extents = [n for n in series.shape[: -len(first.shape)] if n > 1]
        if len(extents) > 1:
            raise InputError("it has several channels or times. Save one of them as a stack.")
        if extents:
            pages, depth = series, extents[0]
            if len(file.series) > 1:
                notes.append(f"Of its {len(file.series)} images, the largest is used.")
        if imagej.get("images", 0) > depth:
            raise InputError("some of its pages are missing. Save it again.")
        if depth < 2:
            raise InputError(
                "it has one page, so it is a 2D shape, and this run is 3D. Give a stack."
            )
        cells = first.imagewidth, first.imagelength, depth
        _check_size(cells)
        whole = None
        if len(pages) < depth:  # ImageJ's large stacks have one directory for all their planes
            whole = series.asarray(out="memmap")

        def read(k: int) -> NDArray:
            plane = pages[k].asarray() if whole is None else whole[k]
            if plane.ndim == 3:
                plane = np.moveaxis(plane, 0 if first.shaped[0] > 1 else 2, 0)[:3].max(axis=0)
            return plane[::-1]

        voxel, units = [*(1 / (each or 1) for each in first.resolution), 1.0], [""] * 3
        if file.ome_metadata:
            ome = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
            about = (ome[file.series.index(series)] if isinstance(ome, list) else ome)["Pixels"]
            voxel = [about.get(f"PhysicalSize{axis}", 1.0) for axis in "XYZ"]
            units = [about.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
        elif imagej:
            voxel[2] = imagej.get("spacing", 1.0)
            units = [imagej.get(f"{axis}unit", imagej.get("unit", "")) for axis in ("x", "y", "z")]
        else:
            voxel = [1.0, voxel[1] / voxel[0], 1.0]
        if len(set(units)) > 1:
            if set(units) - set(_MICRONS):
                raise InputError(f"its axes have the units {units}. Give all three in one.")
            voxel = [
                size * _MICRONS[unit] / _MICRONS[units[0]]
                for size, unit in zip(voxel, units, strict=True)
            ]
        return _scan(read, cells, np.array(voxel, float), notes)


def _check_size(cells: tuple[int, ...]) -> None:
    if cells[2] > _MAX_PLANES or cells[0] * cells[1] > _MAX_PLANE:
        raise InputError(
            f"it is too large. The limits are {_MAX_PLANES:,} planes of {_MAX_PLANE:,} voxels."
        )


def _scan(
    read: Callable[[int], NDArray], cells: tuple[int, ...], voxel: Array, notes: list[str]
) -> Scan:
    """Read a plane at a time, and thinned."""
    _check_size(cells)
    if not np.all((voxel > 1e-30) & (voxel < 1e30)):
        raise InputError(f"its voxels have the size {voxel}. Set their true size.")
    kept = min(1, (_USED_VOXELS / math.prod(cells)) ** (1 / 3))
    x, y, z = (evenly(count, math.ceil(count * kept)) for count in cells)
    kind = read(0).dtype.newbyteorder("=")
    if kind.kind not in "biuf":
        raise InputError(f"its voxels have the type {kind}. Give one real number for each.")
    levels = np.empty((len(z), len(y), len(x)), np.uint8 if kind.kind == "b" else kind)
    for plane, k in zip(levels, z, strict=True):
        plane[:] = np.nan_to_num(read(int(k))[y][:, x])
    frame = Box.around([np.zeros(3), voxel * cells])
    counts, sides = (" × ".join(f"{each:g}" for each in row) for row in (cells, frame.span))
    notes = [*notes, f"Its {counts} voxels measure {sides} together, and keep these proportions."]
    if kept < 1:
        notes.append(f"It is thinned to {kept:.0%} of its voxels along each side.")
    return Scan(levels, frame, None, notes)


def evenly(count: int, wanted: int) -> NDArray[np.intp]:
    return ((np.arange(wanted) + 0.5) * count / wanted).astype(int)
