"""Which piece of a scan or a photograph is the leaf, if that is plain."""

from dataclasses import replace

import numpy as np

from petscnet.inputs.photos.cutting import vagueness
from petscnet.inputs.photos.pieces import Pieces
from petscnet.inputs.photos.shapes import Shape, shapes

_MOST_PIECES = 30
_SCRAP_SHARE = 0.15  # of the leaf; a larger piece may be a second leaf


def without_clutter(pieces: Pieces) -> Pieces:
    """A drawing is taken whole, unless it is one shape among rulers and edges."""
    if not 1 < len(pieces.areas) <= _MOST_PIECES:
        return pieces
    found = shapes(pieces.labels, _MOST_PIECES)
    kept = [k for k, shape in enumerate(found) if not _clutter(shape, is_largest=True)]
    return pick_leaf(pieces) if kept == [0] else pieces


def pick_leaf(pieces: Pieces, photo: np.ndarray | None = None) -> Pieces:
    """The outline is checked against the `photo`. A clean scan's is not in doubt."""
    if photo is None and len(pieces.areas) == 1:
        return pieces
    found = shapes(pieces.labels, _MOST_PIECES)
    kinds = [_clutter(shape, is_largest=k == 0) for k, shape in enumerate(found)]
    leaves = [k for k, kind in enumerate(kinds) if not kind]
    if not leaves or found[leaves[0]].area < 0.001 * pieces.labels.size:
        return replace(pieces, doubt="nothing in it has the shape of a leaf.")
    first = leaves[0]
    rivals = [k for k in leaves if found[k].area >= _SCRAP_SHARE * found[first].area]
    if len(rivals) > 1:
        return replace(pieces, doubt=f"it shows {len(rivals)} pieces that could be the leaf.")
    others = [f"{k + 1} ({kind or 'small'})" for k, kind in enumerate(kinds) if k != first]
    notes = [f"Piece {first + 1} is the domain. Left out: {', '.join(others)}."] if others else []
    if photo is not None:
        vague = vagueness(pieces.labels == first + 1, photo)
        if flaw := _flaw(found[first], vague):
            return replace(pieces, doubt=f"piece {first + 1} may not be the leaf: {flaw}.")
        if vague > 0.08:
            caveat = f"{vague:.0%} of it follows no clear edge"
            notes.append(f"The outline may be off: {caveat}. Check it with `petscnet preview`.")
    return replace(pieces, leaf=first + 1, remarks=notes)


def _flaw(shape: Shape, vague: float) -> str:
    if shape.runs_off:
        return "it runs off the picture"
    if vague > 0.3:
        return f"{vague:.0%} of its outline follows no clear edge"
    if shape.straight > 0.45:
        return "its long straight sides suggest that a ruler or label touches it"
    return ""


def _clutter(shape: Shape, is_largest: bool) -> str:
    if shape.on_frame > 0.35:
        return "the picture's edge"
    if shape.is_rectangle:
        return "a ruler or label"
    if shape.is_line:
        return "a line"
    return "a coin" if shape.is_disc and not is_largest else ""
