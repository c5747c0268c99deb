"""Between the ranks' blocks and bands of whole rows, which are contiguous in a file.

A block is thousands of short pieces of a file, and a parallel file system serves those badly. So
files are read and written in bands, and the network does the rest.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.mesh.grid import Grid

Boxes = NDArray[np.int64]  # [rank, start or stop, axis]
_TAG = 7


def blocks_of(grid: Grid) -> Boxes:
    spans = itertools.product(*map(itertools.pairwise, grid.blocks.cuts))
    return np.array(list(spans)).transpose(0, 2, 1)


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


def regroup(comm: MPI.Comm, part: NDArray, held: Boxes, wanted: Boxes) -> NDArray:
    """Each rank gives its `part` of an array, its box in `held`, and gets its box in `wanted`."""
    start, stop = wanted[comm.rank]
    result = np.empty(stop - start, part.dtype)
    outgoing = {rank: part[window] for rank, window in _overlaps(held[comm.rank], wanted)}
    incoming = {rank: result[window] for rank, window in _overlaps(wanted[comm.rank], held)}
    if comm.rank in incoming:
        incoming.pop(comm.rank)[...] = outgoing.pop(comm.rank)
    sent = {rank: np.ascontiguousarray(piece) for rank, piece in outgoing.items()}
    received = {rank: np.empty(piece.shape, part.dtype) for rank, piece in incoming.items()}
    requests = [comm.Irecv(piece, rank, _TAG) for rank, piece in received.items()]
    requests += [comm.Isend(piece, rank, _TAG) for rank, piece in sent.items()]
    MPI.Request.Waitall(requests)
    for rank, piece in received.items():
        incoming[rank][...] = piece
    return result


def _overlaps(box: NDArray[np.int64], others: Boxes) -> Iterator[tuple[int, tuple[slice, ...]]]:
    """The ranks whose boxes meet this one, and where in it."""
    starts = np.maximum(others[:, 0], box[0]) - box[0]
    stops = np.minimum(others[:, 1], box[1]) - box[0]
    for rank in np.flatnonzero((starts < stops).all(axis=1)):
        yield int(rank), tuple(map(slice, starts[rank], stops[rank]))
