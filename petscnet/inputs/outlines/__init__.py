"""The shape of a domain that comes as a file, placed in the run's rectangle or box."""

import functools
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from petscnet.inputs.outlines.placing import Box, Move, Size
from petscnet.inputs.outlines.shapes import Boundary, Mask, Outline
from petscnet.runtime.errors import InputError
from petscnet.settings import values
from petscnet.settings.options import Settings

if TYPE_CHECKING:
    from petscnet.inputs.photos import Pieces

__all__ = [
    "Outline",
    "check_kind",
    "chooses_piece",
    "is_outline",
    "pieces_in",
    "read_outline",
    "read_shape",
    "reading",
]

_FLAT = (*values.IMAGE_SUFFIXES, *values.POLYGON_SUFFIXES, *values.DRAWING_SUFFIXES)
_SOLID = (*values.SURFACE_SUFFIXES, *values.VOLUME_SUFFIXES, ".tif", ".tiff")
_MAX_MEGABYTES = {
    **dict.fromkeys((*values.POLYGON_SUFFIXES, ".roi", ".zip"), 10),
    **dict.fromkeys(values.SURFACE_SUFFIXES, 500),
    ".svg": 50,
}


def is_outline(domain: values.Field | None) -> TypeGuard[Path]:
    return isinstance(domain, Path) and _name(domain).endswith(_FLAT + _SOLID)


def chooses_piece(domain: values.Field) -> bool:
    """Whether -domain_piece is found in the file. Else it is found on the grid."""
    return is_outline(domain) and not _name(domain).endswith(values.POLYGON_SUFFIXES)


def read_outline(path: Path, settings: Settings) -> Outline:
    """Placed, and shared by all who ask: copy it before moving it."""
    with reading(f"-domain {path}: "):
        check_kind(path, len(settings.size))
        is_down = settings.domain_y == "down" and path.suffix.lower() in values.POLYGON_SUFFIXES
        reading_of = _digest(path), len(settings.size), settings.domain_piece, settings.domain_label
        size = None if settings.frame == "file" else tuple(settings.size)
        return _placed(
            path, *reading_of, is_down, size, bool(settings.domain_fit), settings.domain_turn
        )


def check_kind(path: Path, dimension: int) -> None:
    """The file's ending, in any letter case, tells its kind."""
    if not _name(path).endswith(_FLAT if dimension == 2 else _SOLID):
        remedy = "Add -dim 3, or give" if dimension == 2 else "Run in 2D, or give"
        raise InputError(
            f"it is a {5 - dimension}D shape, and this run is {dimension}D. {remedy} one of "
            f"{', '.join(_FLAT if dimension == 2 else _SOLID)}, .npy."
        )
    if path.stat().st_size > 1e6 * (most := _MAX_MEGABYTES.get(path.suffix.lower(), np.inf)):
        raise InputError(f"it is too large: the limit is {most} MB. Simplify the shape.")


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


def _name(path: Path) -> str:
    return ".dcm" if os.path.isdir(path) else path.name.lower()


def _digest(path: Path) -> bytes:
    """The domain, its stalk and its marks all ask for one file, which may change between runs."""
    if values.has_parts(path):
        files = os.scandir(path if path.is_dir() else path.parent)
        return repr(
            {file.name: file.stat().st_mtime_ns for file in files if file.is_file()}
        ).encode()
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
    dimension: int,
    piece: int | None,
    labels: tuple[int, ...] | None,
    y_is_down: bool,
    size: Size | None,
    fill: bool,
    turn: float | str | None,
) -> Outline:
    """Without a `size` it is placed for -frame file."""
    outline = read_shape(path, piece)
    if outline is None and dimension == 3:
        from petscnet.inputs.outlines import scans, stacks

        outline = stacks.mask_of(scans.read_scan(path), piece, labels, keeps_tilt=size is None)
    outline = outline or _in_picture(path, piece, digest)
    outline.y_is_down |= y_is_down
    if size is None:
        outline.place_in_corner()
    else:
        outline.place(size, fill, turn if dimension == 2 else None)
    return outline


def _in_picture(path: Path, piece: int | None, digest: bytes) -> Outline:
    pieces, pixels = _find_pieces(path, digest)
    inside, notes = pieces.choose(piece)
    mask = Mask(inside[::-1], Box.around(np.array([(0, 0), pixels])), notes, is_page=True)
    mask.move = mask.to_page = Move.scaling((1, -1), (0, pixels[1]))  # as ImageJ counts pixels
    return mask


def read_shape(path: Path, piece: int | None = None) -> Outline | None:
    """In its own coordinates; None if it has pixels. Each kind's libraries are slow to import."""
    name = _name(path)
    if name.endswith(values.SURFACE_SUFFIXES):
        from petscnet.inputs.outlines.surfaces import read_surface

        return read_surface(path, piece)
    if name.endswith(values.DRAWING_SUFFIXES):
        from petscnet.inputs.outlines import selections, svg

        return (svg.read_svg if name.endswith(".svg") else selections.read_roi)(path, piece)
    if name.endswith(values.POLYGON_SUFFIXES):
        from petscnet.inputs.outlines.polygon import read_corners

        return Boundary.through(read_corners(path))
    return None
