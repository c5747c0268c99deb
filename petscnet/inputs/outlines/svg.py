"""What an SVG file paints or encloses, as resvg renders it. It fetches nothing."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

import numpy as np
import resvg_py
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from petscnet.inputs.decoding import decoding
from petscnet.inputs.outlines.placing import Box
from petscnet.inputs.outlines.shapes import Mask, largest_piece
from petscnet.runtime.errors import InputError

_MAX_ELEMENTS = 5000  # these three count each copy that <use> makes
_MAX_CHARACTERS = 1_000_000
_MAX_DEPTH = 100
_PIXELS, _ROUGH = 2048, 256
_NO_SHAPES = ("image", "text", "marker", "filter", "metadata", "foreignObject", "script")
_PAINTS = ("pattern", "linearGradient", "radialGradient")
_SHAPES = ("path", "rect", "circle", "ellipse", "polygon", "polyline", "line", "use")
_FILLS = "stroke:none; shape-rendering:crispEdges"
_STROKES = "fill-opacity:0; stroke-dasharray:none; shape-rendering:auto"
_INTERIORS = f"fill:white; fill-opacity:1; {_FILLS}"
_WHITE = np.full(3, 255, np.uint8)
_HUGE = re.compile(r"\d[eE]\+?([3-9]\d|[1-9]\d\d)")  # resvg would drop the shape without a word
_NUMBER = re.compile(r"[\d.]+(?:e[-+]?\d+)?")
_NEARLY_CLOSED = 0.9  # the share of an area's rim that a line must run along


def read_svg(path: Path, piece: int | None) -> Mask:
    data = path.read_bytes()
    with decoding("an SVG"):
        root, notes = _plain(data)
        paper = _remove_background(root)
        if paper is not None:
            notes.append("The rectangle behind the drawing is taken for its background.")
        frame = _bounds(root)
        inside = _inside(root, frame, _WHITE if paper is None else paper, notes) if frame else None
    if frame is None or inside is None or not inside.any():
        raise InputError("it holds no closed shape. Draw the outline as one closed path.")
    mask = Mask(largest_piece(inside, piece), frame, notes, is_page=False)
    mask.blur = frame.span.max() / _PIXELS
    mask.y_is_down = True
    return mask


def render(
    root: Element, frame: Box, style: str = "shape-rendering:auto", pixels: int = _PIXELS
) -> NDArray[np.uint8]:
    """Red, green, blue and alpha in the frame, with `style` forced on every element."""
    view = " ".join(map(str, [*frame.low.tolist(), *frame.span.tolist()]))
    page = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=view)
    page.attrib |= {"width": str(pixels), "height": str(pixels), "preserveAspectRatio": "none"}
    page.append(root)
    forced = f"filter:none; {style};".replace(";", " !important;")
    text = ElementTree.tostring(page, "unicode")
    png = resvg_py.svg_to_bytes(text, style_sheet=f"* {{{forced}}}", dpi=96, skip_system_fonts=True)
    return np.asarray(Image.open(io.BytesIO(bytes(png))).convert("RGBA"))


def _plain(data: bytes) -> tuple[Element, list[str]]:
    """The document in its own units and in plain colours, without what draws no shape."""

    def refuse_entities(*_: Any) -> NoReturn:
        raise InputError("it declares XML entities, which are not expanded. Save it as plain SVG.")

    scout = expat.ParserCreate()
    scout.EntityDeclHandler = refuse_entities
    scout.Parse(data, True)
    root, dropped = ElementTree.fromstring(data), set()
    for each in root.iter():
        each.tag = each.tag.removeprefix("{http://www.w3.org/2000/svg}")
    for each in root.iter():
        dropped |= {child.tag for child in each} & set(_NO_SHAPES[:4])
        each[:] = [child for child in each if child.tag not in _NO_SHAPES and "}" not in child.tag]
        if _HUGE.search(each.get("d", "") + each.get("points", "")):
            raise InputError("it has a coordinate that is no finite number. Save it again.")
        if each.tag in _PAINTS:
            each.tag, each.attrib = "linearGradient", {"id": each.get("id", "")}
            each[:] = [Element("stop")]
    _check_limits(root)
    if "viewBox" in root.attrib:
        _, _, width, height = root.attrib["viewBox"].replace(",", " ").split()
        root.attrib |= {"width": width, "height": height}
    for side in ("width", "height"):
        if not _NUMBER.match(length := root.get(side, "").strip()) or length.endswith("%"):
            root.set(side, "1000")
    style = f"{root.get('style', '')};overflow:visible".lstrip(";")
    root.attrib |= {"x": "0", "y": "0", "style": style}
    note = f"The drawing's elements of these kinds are left out: {', '.join(sorted(dropped))}."
    return root, [note] * bool(dropped)


def _check_limits(root: Element) -> None:
    named = {each.get("id"): each for each in root.iter()}
    waiting, elements, characters = [(root, 0)], 0, 0
    while waiting:
        element, depth = waiting.pop()
        links = [link[1:] for name, link in element.items() if name.endswith("href")]
        waiting += [(each, depth + 1) for each in element]
        waiting += [(named[link], depth + 1) for link in links if link in named]
        elements += 1
        characters += sum(map(len, element.attrib.values())) + len((element.text or "").strip())
        if elements > _MAX_ELEMENTS or characters > _MAX_CHARACTERS or depth > _MAX_DEPTH:
            raise InputError(
                f"it is too intricate. The limits are {_MAX_ELEMENTS:,} elements, nested "
                f"{_MAX_DEPTH} deep, with {_MAX_CHARACTERS:,} characters. Keep only the outline."
            )


def _bounds(root: Element) -> Box | None:
    """The box around what is painted, on the page or off it, with a small margin."""
    page = np.array([_NUMBER.findall(root.attrib[side])[0] for side in ("width", "height")], float)
    frame, found = Box(page / 2, 16 * page), None
    for _ in range(8):
        seen = render(root, frame, pixels=_ROUGH)[..., 3] > 0
        if not seen.any():
            if found or frame.span[0] < 2 * page[0]:
                break
            frame = Box(page / 2, 1.1 * page)  # thin lines do not show from afar
            continue
        ends = np.array([np.flatnonzero(seen.any(axis))[[0, -1]] for axis in (0, 1)]).T
        if ends.min() == 0 or ends.max() == _ROUGH - 1:
            frame = Box(frame.centre, 4 * frame.span)
            continue
        frame = found = Box.around(frame.low + np.add(ends, [[-2], [3]]) * frame.span / _ROUGH)
        if np.ptp(ends, axis=0).min() > _ROUGH / 4:
            break
    if seen.any() and not found:
        raise InputError("it reaches very far beyond its page. Fit the page to the drawing.")
    return found


def _remove_background(root: Element) -> NDArray | None:
    """Returns the colour of a rectangle that lay behind all else."""
    parent, first = next(_drawn(root), (root, root))
    if first.tag != "rect" or not (frame := _bounds(root)):
        return None
    whole, children = render(root, frame, pixels=_ROUGH), parent[:]
    parent.remove(first)
    rest = render(root, frame, pixels=_ROUGH)[..., 3] > 0
    (box,) = ndimage.find_objects((whole[..., 3] > 0).view(np.uint8))
    bare = whole[box][~rest[box]]
    if rest.any() and ndimage.binary_fill_holes(whole[..., 3])[box].mean() > 0.97 and len(bare):
        colour = np.median(bare, axis=0)
        return colour[:3].astype(np.uint8) if colour[3] else _WHITE
    parent[:] = children
    return None


def _drawn(parent: Element) -> Iterator[tuple[Element, Element]]:
    for child in parent:
        if child.tag in _SHAPES:
            yield parent, child
        elif child.tag in ("g", "a", "svg"):
            yield from _drawn(child)


def _inside(root: Element, frame: Box, paper: NDArray, notes: list[str]) -> NDArray[np.bool_]:
    """What is filled with another colour than the paper's, or has a line around it."""
    fills = render(root, frame, _FILLS)
    is_filled = fills[..., 3] > 0
    ink = is_filled & np.any([fills[..., k] != paper[k] for k in range(3)], axis=0)
    if not render(root, frame, _STROKES, _ROUGH)[..., 3].any():
        return ink if ink.any() else is_filled
    lines, interiors = (render(root, frame, how)[..., 3] > 0 for how in (_STROKES, _INTERIORS))
    areas, count = ndimage.label(interiors & ~ink & ~lines)
    on_line, on_ink, on_nothing = (
        np.bincount(areas[each & (areas > 0)], minlength=count + 1)
        for each in (_beside(lines), _beside(ink & ~lines), _beside(~interiors & ~lines, True))
    )
    is_enclosed = (on_line > _NEARLY_CLOSED * (on_line + on_nothing)) & (2 * on_line > on_ink)
    enclosed = is_enclosed[areas]
    parts, count = ndimage.label(ink | enclosed | lines & interiors)
    inside = (np.bincount(parts[ink | enclosed], minlength=count + 1) > 0)[parts]
    if not inside.any():
        notes.append("The drawing's open lines are closed by straight ones.")
        return interiors
    if np.any((on_line > 0) & (on_nothing > 0) & ~is_enclosed):
        notes.append("The drawing's open lines are left out.")
    return inside


def _beside(pixels: NDArray[np.bool_], beyond: bool = False) -> NDArray[np.bool_]:
    wider = np.pad(pixels, 1, constant_values=beyond)
    return wider[2:, 1:-1] | wider[:-2, 1:-1] | wider[1:-1, 2:] | wider[1:-1, :-2]
