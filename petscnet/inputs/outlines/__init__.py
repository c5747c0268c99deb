"""The shape of a domain that comes as a file, placed in the run's rectangle or box."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from petscnet.inputs.outlines.shapes import Boundary, Outline
from petscnet.runtime.errors import InputError
from petscnet.settings.options import Settings
from petscnet.settings.values import IMAGE_SUFFIXES, POLYGON_SUFFIXES, Field

__all__ = ["Outline", "chooses_piece", "is_outline", "read_outline", "reading"]


def is_outline(domain: Field | None) -> bool:
    return isinstance(domain, Path) and domain.suffix.lower() in IMAGE_SUFFIXES + POLYGON_SUFFIXES


def chooses_piece(domain: Field) -> bool:
    """Whether -domain_piece is found in the file. Else it is found on the grid."""
    return is_outline(domain) and not str(domain).lower().endswith(POLYGON_SUFFIXES)


def read_outline(path: Path, settings: Settings) -> Outline:
    """The file's ending, in any letter case, tells its kind."""
    with reading(f"-domain {path}: "):
        outline = _read(path, settings)
        outline.place(settings.size, bool(settings.domain_fit))
        return outline


@contextmanager
def reading(prefix: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{prefix}cannot read it ({cause}). Check the path.") from None


def _read(path: Path, settings: Settings) -> Outline:
    """Each kind imports its own libraries, which are slow to load."""
    suffix = path.suffix.lower()
    if suffix in IMAGE_SUFFIXES:
        from petscnet.inputs.outlines.silhouette import read_silhouette

        return read_silhouette(path, settings.domain_piece)
    from petscnet.inputs.outlines.polygon import read_corners

    return Boundary.through(read_corners(path), settings.domain_y == "down")
