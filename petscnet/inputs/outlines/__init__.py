"""The shape of a domain, from a scanned image or from a polygon's corners."""

from pathlib import Path

from petscnet.inputs.outlines.image import read_image
from petscnet.inputs.outlines.polygon import read_polygon
from petscnet.inputs.outlines.shapes import Outline
from petscnet.runtime.errors import InputError
from petscnet.settings.values import IMAGE_SUFFIXES, POLYGON_SUFFIXES

__all__ = ["SUFFIXES", "Outline", "read_outline"]

SUFFIXES = IMAGE_SUFFIXES + POLYGON_SUFFIXES


def read_outline(path: Path | str) -> Outline:
    """Read the file that `-domain` names. Its ending, in any letter case, tells its kind."""
    path = Path(path)
    suffix = path.suffix.lower()
    try:
        if suffix not in SUFFIXES:
            raise InputError(f"an outline's name ends in one of {', '.join(SUFFIXES)}.")
        return read_image(path) if suffix in IMAGE_SUFFIXES else read_polygon(path)
    except InputError as error:
        raise InputError(f"-domain {path}: {error}") from None
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"-domain {path}: cannot read it ({cause}). Check the path.") from None
