"""An array that the ranks hold in boxes, moved into other boxes."""

import itertools
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.mesh.blocks import Blocks

Boxes = NDArray[np.int64]  # [rank, start or stop, axis]
_TAG = 7


def boxes_of(blocks: Blocks) -> Boxes:
    spans = itertools.product(*map(itertools.pairwise, blocks.cuts))
    return np.array(list(spans)).transpose(0, 2, 1)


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
