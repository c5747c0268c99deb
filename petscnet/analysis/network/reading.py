"""The network in a run's folder, a fields file, a picture or a graph."""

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
from petscnet.analysis.network.wiring import cut_down
from petscnet.inputs.images import image_field, picture_place
from petscnet.inputs.outlines import is_outline, read_outline
from petscnet.runtime.errors import InputError
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import agreeing, on_root
from petscnet.settings import values
from petscnet.settings.entries import from_keywords, from_lines
from petscnet.settings.files import in_folder
from petscnet.settings.options import Settings
from petscnet.settings.resolve import resolve
from petscnet.store.contents import newest_fields
from petscnet.store.layout import DamagedFileError, open_fields

_SAME_SHAPE = 0.005  # the proportions of a resized copy differ by the rounding of its pixels


def is_picture(path: Path) -> bool:
    return path.suffix.lower() in values.IMAGE_SUFFIXES and not path.is_dir()


def is_graph(path: Path) -> bool:
    return path.suffix.lower() == ".graphml" and not path.is_dir()


def is_real(path: Path) -> bool:
    """Whether it is a network that no run grew."""
    return is_picture(path) or is_graph(path)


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
    if not is_picture(path) and (size is not None or veins is not None):
        raise InputError(f"-size and -veins are for a picture, and {path} is none. Leave them out.")
    if is_graph(path) and level is not None:
        raise InputError(f"{path} is a graph, and needs no threshold. Leave it out.")
    run = beside[1] if beside else None

    def frame() -> Settings:
        if beside or not is_real(path):
            return _frame_of(beside[0] if beside else path)
        if is_graph(path):
            raise InputError("a graph has no frame for a picture of inlets. Give -inlet x,y.")
        return resolve(from_keywords({"size": size}))[0]

    def inlets_in(dimension: int) -> np.ndarray | None:
        if isinstance(inlet, str | Path) and is_picture(Path(inlet)):
            return on_root(comm, lambda: _marks(Path(inlet), frame()))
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
    elif is_picture(path):
        with agreeing(comm):
            tracing, is_framed = _read_tracing(path, frame(), veins)
        inlets = inlets_in(2)
        tracing = (
            alignment.tracing_beside(path, Raster(tracing, comm), level, run, is_framed)
            if run
            else tracing
        )
        network = find_network(tracing, level, inlets, comm)
        network = replace(network, doubts=network.doubts + doubts_about(network))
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
                "(.png, .jpg, .tif) or a graph (.graphml)."
            ) from None
    return file


def _frame_of(run: Path) -> Settings:
    """Those of a run's options that say where its pictures lie."""
    with open_fields(file := fields_file(run)) as stored:
        lines, size = str(stored.attrs.get("options", "")).splitlines(), stored.attrs["size"]
    if len(size) != 2:
        raise InputError(
            f"a picture is flat, and {run} has three dimensions. Leave the picture out."
        )
    folder = file.parent.parent if file.parent.name == "snapshots" else file.parent
    entries = [each for each in from_lines(lines, str(file)) if each.name.startswith("domain")]
    moved = in_folder(entries, folder / "options.opts", lambda task: task(), lambda doubt: None)
    return replace(resolve(moved)[0], size=tuple(map(float, size)))


def _read_tracing(path: Path, frame: Settings, veins: str | None) -> tuple[Tracing, bool]:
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
    return trace(scan, Frame(*move).after(on_sheet), veins), bool(is_framed)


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
