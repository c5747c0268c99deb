"""What -frame makes of a run's options: the user's coordinates, and a box that fits the file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from petscnet.settings.entries import Entry
from petscnet.settings.frame import UserFrame
from petscnet.settings.options import Settings
from petscnet.settings.values import inlet_points

_FEWEST_CELLS = 4
_SLACK = 1e-9


def shape_in_file(settings: Settings) -> tuple[UserFrame, np.ndarray]:
    """For -frame file: that frame, and the shape's sides as shares of the longest."""
    from petscnet.inputs.outlines import is_outline, read_outline  # slow to import

    assert is_outline(settings.domain)
    outline = read_outline(settings.domain, settings)
    matrix, shift = outline.move.inverse()
    return UserFrame(tuple(shift.tolist()), tuple(matrix.diagonal().tolist())), outline.box.span


def frame_of_length(settings: Settings) -> UserFrame:
    """For -frame L, or none."""
    unit = settings.frame / max(settings.size) if isinstance(settings.frame, float) else 1.0
    return UserFrame.scaled(len(settings.size), unit)


def with_fitted_box(settings: Settings, sides: np.ndarray, given: Mapping[str, Any]) -> Settings:
    """Cubic cells, the most of -N along the longest side, and just enough along the others.

    A box that is `given` side by side and holds the shape stays, so that a run's stored options
    can be repeated on another grid over the same box.
    """
    is_spelt_out = all(len(given.get(name, ())) > 1 for name in ("N", "size"))
    if is_spelt_out and max(settings.size) == 1 and np.all(sides <= np.add(settings.size, _SLACK)):
        return settings
    most = max(settings.N)
    cells = np.ceil(most * (sides - _SLACK)).clip(_FEWEST_CELLS).astype(int)
    return replace(settings, N=tuple(cells.tolist()), size=tuple((cells / most).tolist()))


def in_stored_box(settings: Settings, stored: Settings) -> Settings:
    """A resumed run keeps its box, and -N still counts the cells along the longest side."""
    ratio = max(settings.N) / max(stored.N)
    return replace(settings, N=tuple(round(ratio * n) for n in stored.N), size=stored.size)


def has_presets_points(settings: Settings, given: Sequence[Entry]) -> bool:
    last = {entry.name: entry for entry in given}.get("inlet")
    return bool(last and last.shipped and isinstance(settings.inlet, str) and "," in settings.inlet)


def with_presets_inlets(settings: Settings, frame: UserFrame, given: Sequence[Entry]) -> Settings:
    """A preset knows no frame, so its points become the user's here.

    In a box that is fitted to a file they count as shares of its sides.
    """
    if not (settings.frame and has_presets_points(settings, given)):
        return settings
    sides, digits = (settings.size, 6) if settings.frame == "file" else (1.0, 14)
    points = (
        each
        if isinstance(each, str)
        else ",".join(f"{x:.{digits}g}" for x in frame.to_user(np.multiply(each, sides)))
        for each in inlet_points(str(settings.inlet))
    )
    return replace(settings, inlet=";".join(points))
