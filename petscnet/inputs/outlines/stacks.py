"""The domain in a scan or a stack: which voxels are inside, and how they stand in the box."""

from collections import Counter

import numpy as np
from nibabel import orientations
from numpy.typing import NDArray
from skimage.filters import threshold_otsu

from petscnet.inputs.outlines.placing import Move, moved_pixels
from petscnet.inputs.outlines.scans import Scan, evenly
from petscnet.inputs.outlines.shapes import Mask, largest_piece
from petscnet.runtime.errors import InputError

_FEW_VALUES = 64
_MOST_LABELS = 2000
_SAMPLE = 64  # voxels along a side, from which the threshold is found
_AIR = -1000  # in Hounsfield units


def mask_of(
    scan: Scan, piece: int | None, labels: tuple[int, ...] | None = None, keeps_tilt: bool = False
) -> Mask:
    """A scan that `keeps_tilt` is resampled along the patient's axes, and not set square."""
    inside, notes = _labelled(scan, labels) if labels else marked(scan, "the domain")
    move, tilt = (scan.to_patient, []) if keeps_tilt and scan.to_patient else squared(scan)
    if not labels and len(counts := _label_counts(scan)) > 1:
        notes.append(f"{_listed(counts)} All are inside; -domain_label picks some.")
    inside, frame = moved_pixels(inside, scan.frame, move)
    mask = Mask(largest_piece(inside, piece), frame, [*notes, *tilt, *scan.notes], True)
    if scan.to_patient is not None:
        mask.move = mask.to_page = scan.to_patient.inverse().then(move)
    return mask


def marked(scan: Scan, what: str) -> tuple[NDArray[np.bool_], list[str]]:
    """The voxels that stand out from the background, and notes that call them `what`."""
    level, notes = _level(scan)
    inside = scan.levels > level
    sides = [inside.take([0, -1], axis).mean() for axis in range(3)]
    rule = f"The voxels above {level:g} are {what}."
    if scan.to_patient is None and np.mean(sides) > 0.5:
        rule = f"The voxels up to {level:g} are {what}, since the stack's sides are lighter."
        np.logical_not(inside, out=inside)
    return inside, [rule, *notes]


def _labelled(scan: Scan, labels: tuple[int, ...]) -> tuple[NDArray[np.bool_], list[str]]:
    inside = np.zeros(scan.levels.shape, bool)
    for label in labels:
        if not (has_it := scan.levels == label).any():
            counts = _label_counts(scan)
            known = _listed(counts) if counts else "It is no segmentation; leave -domain_label out."
            raise InputError(f"it has no label {label}. {known}")
        inside |= has_it
    return inside, [f"The voxels labelled {' or '.join(map(str, labels))} are the domain."]


def _label_counts(scan: Scan) -> dict[int, int]:
    """The voxels of each label. None, unless it has whole numbers on a background of 0."""
    counts: Counter[int] = Counter()
    for plane in scan.levels:
        values, voxels = np.unique(plane[plane != 0], return_counts=True)
        counts.update(dict(zip(values.astype(int).tolist(), voxels.tolist(), strict=True)))
        if np.any(values % 1) or np.any(values < 0) or len(counts) > _MOST_LABELS:
            return {}
    is_segmentation = scan.has_labels or len(counts) < _FEW_VALUES or _is_patchwork(scan.levels, 0)
    return dict(sorted(counts.items())) if is_segmentation else {}


def _listed(counts: dict[int, int]) -> str:
    labels = ", ".join(f"{label} ({voxels})" for label, voxels in counts.items())
    return f"Its labels, with their counts of voxels, are {labels}."


def squared(scan: Scan) -> tuple[Move, list[str]]:
    """The move after which x, y and z run to the patient's right, front and head, or nearly so."""
    if scan.to_patient is None:
        return Move.scaling(np.ones(3)), []
    axes = scan.to_patient.matrix
    if (shear := np.degrees(np.arcsin(abs(axes.T @ axes - np.eye(3)).max()))) > 0.1:
        return scan.to_patient, [f"Its slices are sheared by {shear:.2g}°, and are resampled."]
    nearest = np.zeros((3, 3))
    for k, (axis, sign) in enumerate(
        orientations.io_orientation(np.diag([0, 0, 0, 1]) + np.pad(axes, (0, 1)))
    ):
        nearest[int(axis), k] = sign
    tilt = np.degrees(np.arccos((nearest * axes).sum(axis=0).min().clip(max=1)))
    note = f"The volume is tilted by {tilt:.0f}°, and is set square with the box."
    return Move(nearest, np.zeros(3)), [note] * int(tilt > 1)


def _level(scan: Scan) -> tuple[float, list[str]]:
    """Above it lie all the labels of a segmentation, or the lighter shades of a scan."""
    levels, notes = scan.levels, []
    lattice = np.ix_(*(evenly(count, _SAMPLE) for count in levels.shape[1:]))
    sample = np.concatenate([[*each[lattice].flat, each.min(), each.max()] for each in levels])
    sample = sample.astype(float)
    if (least := sample.min()) == sample.max():
        raise InputError("all its voxels have one value. Mark the domain by 1, and the rest by 0.")
    # Nothing is thinner than air, so what lies far below it fills in around a CT's field of view.
    is_filler, is_air = sample < 1.1 * _AIR, abs(sample - _AIR) < 0.1 * -_AIR
    if is_air.mean() > 0.01 and (sample == least).sum() > 0.5 * is_filler.sum() > 0:
        notes.append(f"The voxels of {least:g} are taken for a CT's filler, and count as air.")
        sample[is_filler] = least = np.median(sample[is_air])
    if scan.has_labels or len(np.unique(sample)) <= _FEW_VALUES or _is_patchwork(levels, least):
        return max(least, sample[is_air].max()) if notes else least, notes
    level = threshold_otsu(sample) + np.ptp(sample) / 512  # the top of that one of its 256 bins
    if len(np.unique(above := sample[sample > level])) > 1:
        # Otsu's own measure: the share of the variance that a split explains. It is 0.75 if even.
        high = above > (second := threshold_otsu(above))
        if high.var() * (above[high].mean() - above[~high].mean()) ** 2 > 0.85 * above.var():
            notes.append(
                f"The domain may be wrong: it holds two distinct shades, on either side of "
                f"{second:g}. Give a segmentation if only one is meant."
            )
    return level, notes


def _is_patchwork(levels: NDArray, least: float) -> bool:
    """Labels are whole numbers that jump. Shades change at most voxels, or by small steps."""
    rows = levels[:: len(levels) // _SAMPLE + 1, :: levels.shape[1] // _SAMPLE + 1].astype(float)
    is_marked = (rows > least) & (rows < rows.max())  # a mask with soft edges is even at its peak
    before, after = (rows[..., part][is_marked[..., 1:]] for part in (np.s_[:-1], np.s_[1:]))
    return least == 0 and not (after % 1).any() and (before == after).sum() > 0.6 * after.size
