"""The chosen piece of a photograph, a scan or a drawing."""

import functools
import hashlib
from pathlib import Path

import numpy as np

from petscnet.inputs.outlines.placing import Box
from petscnet.inputs.outlines.shapes import Mask
from petscnet.inputs.photos import Pieces, find_pieces, read_picture


def read_silhouette(path: Path, piece: int | None) -> Mask:
    pieces, pixels = pieces_in(path)
    inside, notes = pieces.choose(piece)
    return Mask(inside[::-1], Box.around(np.array([(0, 0), pixels])), list(notes), is_page=True)


def pieces_in(path: Path) -> tuple[Pieces, tuple[int, int]]:
    """With the picture's width and height. The domain, its stalk and its marks all ask."""
    with path.open("rb") as stream:
        return _pieces_in(path, hashlib.file_digest(stream, "sha1").digest())


@functools.lru_cache(maxsize=1)
def _pieces_in(path: Path, digest: bytes) -> tuple[Pieces, tuple[int, int]]:
    picture = read_picture(path)
    return find_pieces(picture), picture.pixels
