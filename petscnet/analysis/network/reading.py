"""The network in a run's folder, a fields file, a picture, a mask of vessels or a graph."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from petscnet.analysis.network import alignment, graphml
from petscnet.analysis.network.frames import Frame
from petscnet.analysis.network.graph import Network, find_network
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.scans import read_scan
from petscnet.analysis.network.segmentation import Threshold
from petscnet.analysis.network.sources import Fields, Tracing
from petscnet.analysis.network.tracing import doubts_about, trace
from petscnet.analysis.network.vessel_masks import is_volume, read_vessels
from petscnet.analysis.network.wiring import cut_down
from petscnet.inputs.images import image_field, picture_place
from petscnet.inputs.outlines import is_outline, read_outline
from petscnet.runtime.errors import InputError
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import agreeing, on_root
from petscnet.settings import values
from petscnet.settings.entries import from_keywords
from petscnet.settings.options import PLACING_OPTIONS, Settings
from petscnet.settings.resolve import resolve
from petscnet.store.contents import newest_fields
from petscnet.store.layout import DamagedFileError

_PLACING = ("domain", "frame", *PLACING_OPTIONS)
_SAME_SHAPE = 0.005  # the proportions of a resized copy differ by the rounding of its pixels


def is_picture(path: Path) -> bool:
    return _is_image(path) and not is_volume(path)


def _is_image(path: Path) -> bool:
    return path.suffix.lower() in values.IMAGE_SUFFIXES and not path.is_dir()


def is_graph(path: Path) -> bool:
    return path.suffix.lower() == ".graphml" and not path.is_dir()


def is_real(path: Path) -> bool:
    """Whether it is a network that no run grew."""
    return is_picture(path) or is_volume(path) or is_graph(path)


def check_real(path: Path) -> None:
    """Whether it can be read."""
    (graphml.read_graph if is_graph(path) else read_vessels if is_volume(path) else read_scan)(path)


def read_network(
    path: Path,
    threshold: float | str | None = None,
    inlet: Any = None,
    size: Any = None,
    veins: str | None = None,
    beside: tuple[Path, Network] | None = None,
    *,
    min_width: float | str | None = None,
    comm: MPI.Comm = MPI.COMM_SELF,
) -> Network:
    """A real network `beside` a run and its network gets that run's frame, domain and inlets."""
    level, width = as_threshold(threshold), as_width(min_width)
    check_shade(veins)
    run = beside[1] if beside else None
    # Beside a flat run, a TIFF's first page is a picture.
    is_flat = is_picture(path) or bool(run and len(run.fields.size) == 2 and _is_image(path))
    if not is_flat and (size is not None or veins is not None):
        raise InputError(f"-size and -veins are for a picture, and {path} is none. Leave them out.")
    if is_graph(path) and level is not None:
        raise InputError(f"{path} is a graph, and needs no threshold. Leave it out.")

    def frame() -> tuple[Settings, Frame]:
        """Where pictures lie in the model's rectangle, and where that lies for the user."""
        if beside or not is_real(path):
            fields = Fields(fields_file(beside[0] if beside else path))
            if len(fields.size) != 2:
                raise InputError(
                    f"a picture is flat, and {beside[0] if beside else path} has three dimensions. "
                    "Leave the picture out."
                )
            return fields.settings(*_PLACING), Frame.of(fields.user)
        if not is_flat:
            raise InputError(f"{path} has no frame for a picture of inlets. Give -inlet as points.")
        return resolve(from_keywords({"size": size}))[0], Frame(np.eye(2), np.zeros(2))

    def inlets_in(dimension: int) -> np.ndarray | None:
        if isinstance(inlet, str | Path) and _is_image(Path(inlet)):
            return on_root(comm, lambda: _marks(Path(inlet), *frame()))
        if inlet is not None:
            return _points(inlet, dimension)
        return run.inlets if run and run.inlets.size else None

    if is_graph(path):
        with agreeing(comm):
            given = graphml.read_graph(path)
        inlets = inlets_in(len(given.nodes[0]["place"]))
        network = (
            alignment.graph_beside(path, given, inlets, run)
            if run
            else graphml.as_network(given, inlets)
        )
    elif is_flat:
        with agreeing(comm):
            tracing, is_framed = _read_tracing(path, *frame(), veins)
        inlets = inlets_in(2)
        tracing = (
            alignment.tracing_beside(path, Raster(tracing, comm), level, run, is_framed)
            if run
            else tracing
        )
        network = find_network(tracing, level, inlets, comm)
        network = replace(network, doubts=network.doubts + doubts_about(network))
    elif is_volume(path):
        tracing = on_root(comm, lambda: _vessels_beside(path, run) if run else read_vessels(path))
        network = find_network(tracing, level, inlets := inlets_in(3), comm)
        network = replace(network, domain=run.domain) if run else network
    else:
        fields = on_root(comm, lambda: Fields(fields_file(path)))
        inlets = inlets_in(len(fields.size))
        network = find_network(fields, level, inlets, comm)

    if (
        inlet is not None
        and inlets is not None
        and network.graph
        and len(network.inlets) < len(inlets)
    ):
        gaps = cdist(inlets, network.inlets).min(axis=1, initial=np.inf)
        place = ",".join(f"{x:.4g}" for x in inlets[gaps.argmax()])
        raise InputError(
            f"no vein of {path} comes near the inlet at {place}. Leave out -inlet, and read its "
            "place off graph.png, where y runs upward."
        )
    return cut_down(network, width)


def as_threshold(given: float | str | None) -> Threshold | None:
    if given is None:
        return None
    if str(given).lower() == "auto":
        return "auto"
    if not 0 < _number(given) < 1:
        raise InputError(
            f"-threshold is auto, or a share of the peak modulus between 0 and 1, not {given}."
        )
    return float(given)


def as_width(given: float | str | None) -> float | None:
    if given is not None and not 0 <= _number(given) < math.inf:
        raise InputError(f"-min_width is a length, 0 or more, not {given}.")
    return None if given is None else float(given)


def check_shade(veins: str | None) -> None:
    if veins not in (None, "dark", "light"):
        raise InputError(f"-veins is dark or light, not {veins!r}.")


def _number(given: Any) -> float:
    try:
        return float(given)
    except (TypeError, ValueError):
        return math.nan


def fields_file(path: Path) -> Path:
    file = newest_fields(path) if path.is_dir() else path
    if file is None:
        raise InputError(
            f"{path} holds no final.h5, checkpoint or snapshot. "
            "Name a fields file, or the folder that a run had as its -output."
        )
    if file.is_file() and file.suffix.lower() not in values.FIELDS_SUFFIXES:
        try:
            Fields(file)
        except DamagedFileError:
            raise InputError(
                f"cannot measure {path}. Name a run's folder, a fields file (.h5), a flat picture "
                "(.png, .jpg, .tif), a mask of vessels (.nii.gz, .nrrd, .tif) or a graph "
                "(.graphml)."
            ) from None
    return file


def _vessels_beside(path: Path, run: Network) -> Tracing:
    """The mask has the coordinates of the run's -domain, or if that is no file, the run's."""
    fields, move = run.source, None
    assert isinstance(fields, Fields)
    if len(fields.size) == 2:
        raise InputError(f"{path} has three dimensions, and the run two. Measure the two apart.")
    settings = fields.settings(*_PLACING)
    if settings.frame != "file" and is_outline(settings.domain):
        move = Frame.of(fields.user).after(Frame(*read_outline(settings.domain, settings).move))
    return read_vessels(path, move, run.domain)


def _read_tracing(
    path: Path, frame: Settings, user: Frame, veins: str | None
) -> tuple[Tracing, bool]:
    """And whether it may share the domain's frame: one that is a picture has its proportions."""
    scan = read_scan(path)
    height, width = scan.grey.shape
    sheet, move = picture_place((width, height), frame)
    pixel = math.sqrt(sheet.span.prod() / (width * height))
    on_sheet = Frame(
        pixel * np.eye(2), sheet.centre - pixel * np.array([width - 1, height - 1]) / 2
    )
    domain = frame.domain
    page = (
        read_outline(domain, frame).page
        if isinstance(domain, Path) and is_outline(domain)
        else None
    )
    is_framed = page is None or np.ptp(np.log(page.span / (width, height))) < _SAME_SHAPE
    return trace(scan, user.after(Frame(*move)).after(on_sheet), veins), bool(is_framed)


def _marks(path: Path, frame: Settings, user: Frame) -> np.ndarray:
    """The centres of the marks in a picture."""
    try:
        marks = image_field(path, frame, marks=True)
    except InputError as error:
        raise InputError(f"-inlet {path}: {error}") from None
    labels, count = ndimage.label(marks.levels > marks.levels.max() / 2, np.ones((3, 3)))
    centres = np.array(ndimage.center_of_mass(labels > 0, labels, range(1, count + 1)))
    shares = ((centres + 0.5) / labels.shape)[:, ::-1]
    return user.position(marks.frame.low + shares * marks.frame.span)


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
