"""The shape of a domain that comes as a file, placed in the run's rectangle or box."""

import functools
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from petscnet.inputs.outlines.placing import Box, Size
from petscnet.inputs.outlines.shapes import Boundary, Mask, Outline
from petscnet.runtime.errors import InputError
from petscnet.settings import values
from petscnet.settings.options import Settings

if TYPE_CHECKING:
    from petscnet.inputs.photos import Pieces

__all__ = ["Outline", "chooses_piece", "is_outline", "pieces_in", "read_outline", "reading"]

_FLAT = (*values.IMAGE_SUFFIXES, *values.POLYGON_SUFFIXES, *values.DRAWING_SUFFIXES)
_SOLID = (*values.SURFACE_SUFFIXES, *values.VOLUME_SUFFIXES, ".tif", ".tiff")
_MAX_MEGABYTES = {
    **dict.fromkeys((*values.POLYGON_SUFFIXES, ".roi"), 10),
    **dict.fromkeys(values.SURFACE_SUFFIXES, 500),
    ".svg": 50,
}


def is_outline(domain: values.Field | None) -> bool:
    return isinstance(domain, Path) and domain.name.lower().endswith(_FLAT + _SOLID)


def chooses_piece(domain: values.Field) -> bool:
    """Whether -domain_piece is found in the file. Else it is found on the grid."""
    return is_outline(domain) and not str(domain).lower().endswith(values.POLYGON_SUFFIXES)


def read_outline(path: Path, settings: Settings) -> Outline:
    """The file's ending, in any letter case, tells its kind."""
    dimension = len(settings.size)
    with reading(f"-domain {path}: "):
        if not path.name.lower().endswith(_FLAT if dimension == 2 else _SOLID):
            remedy = "Add -dim 3, or give" if dimension == 2 else "Run in 2D, or give"
            raise InputError(
                f"it is a {5 - dimension}D shape, and this run is {dimension}D. {remedy} one of "
                f"{', '.join(_FLAT if dimension == 2 else _SOLID)}, .npy."
            )
        if path.stat().st_size > 1e6 * (most := _MAX_MEGABYTES.get(path.suffix.lower(), np.inf)):
            raise InputError(f"it is too large: the limit is {most} MB. Simplify the shape.")
        is_down = settings.domain_y == "down" and path.suffix.lower() in values.POLYGON_SUFFIXES
        placing = tuple(settings.size), bool(settings.domain_fit), settings.domain_turn
        return _placed(path, _digest(path), settings.domain_piece, is_down, *placing)


def pieces_in(path: Path) -> "tuple[Pieces, tuple[int, int]]":
    """Those of a picture, with its width and height."""
    return _find_pieces(path, _digest(path))


@contextmanager
def reading(prefix: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{prefix}cannot read it ({cause}). Check the path.") from None


def _digest(path: Path) -> bytes:
    """The domain, its stalk and its marks all ask for one file, which may change between runs."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha1").digest()


@functools.lru_cache(maxsize=1)
def _find_pieces(path: Path, digest: bytes) -> "tuple[Pieces, tuple[int, int]]":
    from petscnet.inputs.photos import find_pieces, read_picture

    picture = read_picture(path)
    return find_pieces(picture), picture.pixels


@functools.lru_cache(maxsize=1)
def _placed(
    path: Path,
    digest: bytes,
    piece: int | None,
    y_is_down: bool,
    size: Size,
    fill: bool,
    turn: float | str | None,
) -> Outline:
    outline = _read(path, len(size), piece, digest)
    outline.y_is_down |= y_is_down
    outline.place(size, fill, turn if len(size) == 2 else None)
    return outline


def _read(path: Path, dimension: int, piece: int | None, digest: bytes) -> Outline:
    """Each kind imports its own libraries, which are slow to load."""
    name = path.name.lower()
    if name.endswith(values.SURFACE_SUFFIXES):
        from petscnet.inputs.outlines.surfaces import read_surface

        return read_surface(path, piece)
    if dimension == 3:
        from petscnet.inputs.outlines.stacks import read_nifti, read_tiff_stack

        return (read_nifti if name.endswith(values.VOLUME_SUFFIXES) else read_tiff_stack)(
            path, piece
        )
    if name.endswith(values.DRAWING_SUFFIXES):
        from petscnet.inputs.outlines import drawings, svg

        return (svg.read_svg if name.endswith(".svg") else drawings.read_roi)(path, piece)
    if name.endswith(values.POLYGON_SUFFIXES):
        from petscnet.inputs.outlines.polygon import read_corners

        return Boundary.through(read_corners(path))
    pieces, pixels = _find_pieces(path, digest)
    inside, notes = pieces.choose(piece)
    return Mask(inside[::-1], Box.around(np.array([(0, 0), pixels])), notes, is_page=True)
