"""The painted shapes of an SVG file. It fetches nothing and expands no entities."""

import io
from pathlib import Path
from typing import Any, NoReturn
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np
import svgelements

from petscnet.inputs.outlines.drawings import Figure, outline_of
from petscnet.inputs.outlines.shapes import Outline
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array

_MAX_ELEMENTS = 5000  # these three count each copy that <use> makes
_MAX_CHARACTERS = 1_000_000
_MAX_DEPTH = 100
_NO_SHAPES = ("image", "text", "marker", "mask", "metadata", "foreignObject", "script")
_CHORDS = 128  # for a curve as long as its shape is large
_NEARLY_CLOSED = 0.1  # of a path's size


def read_svg(path: Path, piece: int | None) -> Outline:
    data = path.read_bytes()
    try:
        drawing = svgelements.SVG.parse(io.BytesIO(_plain(data)), on_error="raise")
        with np.errstate(all="ignore"):
            figures, notes = _figures([each for each in drawing.elements() if _is_seen(each)])
    except InputError:
        raise
    except Exception as error:  # the libraries raise whatever a slip leads to
        cause = f" ({error})" if isinstance(error, expat.ExpatError) else ""
        raise InputError(f"it is damaged, or not an SVG{cause}. Save it as plain SVG.") from None
    return outline_of(figures, piece, notes)


def _plain(data: bytes) -> bytes:
    """The document in its own units, without what draws no shape, and within the limits."""

    def refuse_entities(*_: Any) -> NoReturn:
        raise InputError("it declares XML entities, which are not expanded. Save it as plain SVG.")

    scout = expat.ParserCreate()
    scout.EntityDeclHandler = refuse_entities
    scout.Parse(data, True)
    root = ElementTree.fromstring(data)
    for parent in root.iter():
        parent[:] = [child for child in parent if child.tag.split("}")[-1] not in _NO_SHAPES]
    if "viewBox" in root.attrib:
        _, _, width, height = root.attrib["viewBox"].replace(",", " ").split()
        root.attrib |= {"width": width, "height": height}
    _check_limits(root)
    return ElementTree.tostring(root)


def _check_limits(root: ElementTree.Element) -> None:
    named = {f"{each.get('id')}": each for each in root.iter()}
    waiting, elements, characters = [(root, 0)], 0, 0
    while waiting:
        element, depth = waiting.pop()
        links = [link[1:] for name, link in element.items() if name.endswith("href")]
        waiting += [
            (each, depth + 1) for each in (*element, *map(named.get, links)) if each is not None
        ]
        elements += 1
        characters += sum(map(len, element.attrib.values())) + len((element.text or "").strip())
        if elements > _MAX_ELEMENTS or characters > _MAX_CHARACTERS or depth > _MAX_DEPTH:
            raise InputError(
                f"it is too intricate. The limits are {_MAX_ELEMENTS:,} elements, nested "
                f"{_MAX_DEPTH} deep, with {_MAX_CHARACTERS:,} characters. Keep only the outline."
            )


def _is_seen(element: Any) -> bool:
    return (
        isinstance(element, svgelements.Shape)
        and element.values.get("visibility") != "hidden"
        and float(element.values.get("opacity", "1").rstrip("%")) > 0
        and any(map(_colour, (element.fill, element.stroke)))
    )


def _colour(paint: Any) -> str | None:
    return paint.hexrgb if paint is not None and paint.value is not None and paint.alpha else None


def _figures(shapes: list[Any]) -> tuple[list[Figure], list[str]]:
    drawn = [(shape, rings) for shape in shapes if (rings := _rings(shape))]
    notes, paper = [], "#ffffff"
    if len(drawn) > 1 and isinstance(drawn[0][0], svgelements.Rect):
        first, *others = (np.vstack(rings) for _, rings in drawn)
        if all(
            np.all((each >= first.min(axis=0)) & (each <= first.max(axis=0))) for each in others
        ):
            paper = _colour(drawn.pop(0)[0].fill) or paper
            notes.append("The rectangle behind the drawing is taken for its background.")
    closed = [each for each in drawn if _colour(each[0].fill) or all(map(_is_closed, each[1]))]
    if len(closed) < len(drawn):
        fate = "left out" if closed else "closed by straight lines"
        notes.append(f"The drawing's {len(drawn) - len(closed)} open line(s) are {fate}.")
    if any(
        shape.values.get(key, "none") != "none" for shape in shapes for key in ("clip-path", "mask")
    ):
        notes.append("The drawing's clipping is ignored.")
    figures = [
        Figure(
            rings,
            is_even_odd=shape.values.get("fill-rule") == "evenodd",
            erases=len(drawn) > 1 and _colour(shape.fill) == paper and not _colour(shape.stroke),
        )
        for shape, rings in closed or drawn
    ]
    return figures, notes


def _is_closed(ring: Array) -> bool:
    return bool(np.hypot(*(ring[0] - ring[-1])) <= _NEARLY_CLOSED * np.ptp(ring, axis=0).max())


def _rings(shape: Any) -> list[Array]:
    segments = [each for each in shape.segments(transformed=True) if each.end is not None]
    if not segments:
        return []
    rough = [
        each.npoint([0, 0.3, 0.7, 1])
        if isinstance(each, svgelements.Curve)
        else [(each.end.x, each.end.y)]
        for each in segments
    ]
    size = np.ptp(np.vstack(rough), axis=0).max()
    rings: list[list[Array]] = []
    for segment, points in zip(segments, rough, strict=True):
        if len(points) > 1 and size > 0:
            chords = _CHORDS * np.sqrt(np.ptp(points, axis=0).max() / size)
            points = segment.npoint(np.linspace(0, 1, 3 + int(chords))[1:])
        if isinstance(segment, svgelements.Move) or not rings:
            rings.append([])
        rings[-1].append(np.asarray(points))
    return [np.vstack(ring).astype(float) for ring in rings]
