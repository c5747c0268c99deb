"""The network in a run's folder, a fields file or a picture."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from petscnet.analysis.network.graph import DEFAULT_THRESHOLD, Network, find_network
from petscnet.analysis.network.raster import Tracing, most_pixels
from petscnet.analysis.network.tracing import find_veins, natural_threshold
from petscnet.analysis.preview import Preview, read_preview
from petscnet.inputs.images import image_field, picture_extent
from petscnet.inputs.photos import read_picture
from petscnet.runtime.errors import InputError
from petscnet.settings import values
from petscnet.settings.entries import from_keywords, from_lines
from petscnet.settings.files import in_folder
from petscnet.settings.options import Settings
from petscnet.settings.resolve import resolve
from petscnet.store.contents import newest_fields
from petscnet.store.layout import open_fields


def is_picture(path: Path) -> bool:
    return path.suffix.lower() in values.IMAGE_SUFFIXES and not path.is_dir()


def read_network(
    path: Path,
    threshold: float | None = None,
    inlet: Any = None,
    size: Any = None,
    veins: str | None = None,
    beside: tuple[Path, Network] | None = None,
) -> Network:
    """A picture `beside` a run and its network gets that run's frame, domain and inlets."""
    if threshold is not None and not 0 < threshold < 1:
        raise InputError(
            f"-threshold is a share of the peak modulus, between 0 and 1, not {threshold:g}."
        )
    if veins not in (None, "dark", "light"):
        raise InputError(f"-veins is dark or light, not {veins!r}.")
    fields: Preview | Tracing
    if is_picture(path):
        frame = _frame_of(beside[0]) if beside else resolve(from_keywords({"size": size}))[0]
        fields = _read_tracing(path, frame, veins)
        fields = _within(fields, beside[1]) if beside else fields
        threshold = threshold or natural_threshold(fields)
    elif size is not None or veins is not None:
        raise InputError(f"-size and -veins are for a picture, and {path} is none. Leave them out.")
    else:
        with open_fields(file := _fields_file(path)) as stored:
            most = most_pixels(tuple(stored.attrs["size"]))
        fields = read_preview(file, most)

    threshold = threshold or DEFAULT_THRESHOLD
    if inlet is None:
        inlets = beside[1].inlets if beside and beside[1].inlets.size else None
        return find_network(fields, threshold, inlets)
    if isinstance(inlet, str | Path) and is_picture(Path(inlet)):
        inlets = _marks(Path(inlet), frame if is_picture(path) else _frame_of(path))
    else:
        inlets = _points(inlet, len(fields.size))
    network = find_network(fields, threshold, inlets)
    gaps = cdist(inlets, network.inlets).min(axis=1, initial=np.inf)
    if network.graph and len(network.inlets) < len(inlets):
        place = ",".join(f"{x:.4g}" for x in inlets[gaps.argmax()])
        raise InputError(
            f"no vein of {path} comes near the inlet at {place}. Leave out -inlet, and read its "
            "place off graph.png, where y runs upward."
        )
    return network


def _fields_file(path: Path) -> Path:
    file = newest_fields(path) if path.is_dir() else path
    if file is None:
        raise InputError(
            f"{path} holds no final.h5, checkpoint or snapshot. "
            "Name a fields file, or the folder that a run had as its -output."
        )
    return file


def _frame_of(run: Path) -> Settings:
    """Those of a run's options that say where its pictures lie."""
    with open_fields(file := _fields_file(run)) as stored:
        lines, size = str(stored.attrs.get("options", "")).splitlines(), stored.attrs["size"]
    if len(size) != 2:
        raise InputError(
            f"a picture is flat, and {run} has three dimensions. Leave the picture out."
        )
    folder = file.parent.parent if file.parent.name == "snapshots" else file.parent
    entries = [each for each in from_lines(lines, str(file)) if each.name.startswith("domain")]
    moved = in_folder(entries, folder / "options.opts", lambda task: task(), lambda doubt: None)
    return replace(resolve(moved)[0], size=tuple(map(float, size)))


def _read_tracing(path: Path, frame: Settings, veins: str | None) -> Tracing:
    try:
        picture = read_picture(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return find_veins(picture, picture_extent(picture.pixels, frame), veins)


def _within(tracing: Tracing, run: Network) -> Tracing:
    """The part of a picture that lies in a run's domain."""
    shape, domain = np.array(tracing.mask.shape), run.fields.mask
    cells_per_length = np.divide(domain.shape, run.fields.size[::-1])
    scale = tracing.size[::-1] / shape * cells_per_length
    offset = tracing.corner[::-1] * cells_per_length + scale / 2 - 0.5
    share = ndimage.affine_transform(
        domain, np.diag(scale), offset, shape, float, 1, "grid-constant"
    )
    return replace(tracing, mask=tracing.mask & (share > 0.25))


def _marks(path: Path, frame: Settings) -> np.ndarray:
    """The centres of the marks in a picture."""
    try:
        marks = image_field(path, frame, marks=True)
    except InputError as error:
        raise InputError(f"-inlet {path}: {error}") from None
    labels, count = ndimage.label(marks.levels > marks.levels.max() / 2, np.ones((3, 3)))
    centres = np.array(ndimage.center_of_mass(labels > 0, labels, range(1, count + 1)))
    return marks.frame.low + ((centres + 0.5) / labels.shape)[:, ::-1] * marks.frame.span


def _points(inlet: Any, dimension: int) -> np.ndarray:
    try:
        rows = [row.split(",") for row in inlet.split(";")] if isinstance(inlet, str) else inlet
        points = np.atleast_2d(np.array(rows, dtype=float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (dimension,) or not np.isfinite(points).all():
        raise InputError(
            f"-inlet takes {'x,y,z'[: 2 * dimension - 1]}, with ; between several, or an image "
            f"that marks the inlets, and not {inlet!r}."
        )
    return points
