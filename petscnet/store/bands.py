"""Bands of whole rows, or of whole layers in 3D, which are contiguous in a file.

A block is thousands of short pieces of a file, and a parallel file system serves those badly. So
files are read and written in bands, and the network does the rest.
"""

from collections.abc import Iterator

import numpy as np

from petscnet.mesh.regrouping import Boxes


def bands_of(shape: tuple[int, ...], ranks: int, holders: int) -> Boxes:
    """Even bands for at most `holders` ranks, spread over all. The other ranks' are empty."""
    holders = max(1, min(holders, ranks, shape[0]))
    bands_before = -(-np.arange(ranks + 1) * holders // ranks)
    cuts = -(-bands_before * shape[0] // holders)
    bands = np.zeros((ranks, 2, len(shape)), np.int64)
    bands[:, 1] = shape
    bands[:, 0, 0], bands[:, 1, 0] = cuts[:-1], cuts[1:]
    return bands


def slabs_of(bands: Boxes, height: int) -> Iterator[Boxes]:
    """The bands, `height` rows at a time. Every rank gets as many slabs, some of them empty."""
    starts, stops = bands[:, :1, 0], bands[:, 1:, 0]
    for row in range(0, int((stops - starts).max()), height):
        slabs = bands.copy()
        slabs[:, :, 0] = np.minimum(starts + np.array([row, row + height]), stops)
        yield slabs
