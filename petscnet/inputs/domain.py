"""Which cells belong to the domain."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from petscnet.inputs.fields import Sampler, Warn
from petscnet.inputs.outlines import chooses_piece, is_outline, read_outline
from petscnet.mesh.block import Block
from petscnet.runtime.errors import InputError
from petscnet.runtime.parallel import on_root
from petscnet.settings.values import Field

Cells = NDArray[np.bool_]

_SPECK_SHARE = 0.01  # of the largest piece
_SLIVER_CELLS = 3


def find_inside(domain: Field, sampler: Sampler, warn: Warn) -> Cells:
    """The block's cells of a domain that is in one piece, joined by faces.

    The grid can cut the sharp tip of an outline loose. Such crumbs are dropped; a mask that is
    given cell by cell is taken at its word.
    """
    piece = None if chooses_piece(domain) else sampler.settings.domain_piece
    inside, sizes = _pieces(covered_cells(domain, sampler, warn), sampler.grid, piece or 1)
    if not sizes or sizes[0] < 2:
        raise InputError(
            "-domain is empty: no two neighbouring cells lie where it is positive. Check it "
            "against -size, or raise -N."
        )
    if piece and (piece > len(sizes) or sizes[piece - 1] < 2):
        count = sum(size > 1 for size in sizes)
        raise InputError(f"-domain_piece {piece}: on this grid, -domain has only {count}.")
    if len(sizes) > 1 and not piece:
        largest_crumb: float = 0 if isinstance(domain, Path | np.ndarray) else _SLIVER_CELLS
        if sizes[1] > min(np.inf if is_outline(domain) else largest_crumb, _SPECK_SHARE * sizes[0]):
            raise InputError(
                f"-domain is disconnected: it falls into pieces of {sizes[0]} and {sizes[1]} cells"
                f"{' and more' * (len(sizes) > 2)}, between which nothing can flow. Join them, "
                "keep one with -domain_piece, or raise -N if a neck is thinner than a cell. "
                "petscnet preview shows them."
            )
        warn(f"-domain: specks of at most {sizes[1]} cells, apart from the rest, are dropped.")
    return inside


def covered_cells(domain: Field, sampler: Sampler, warn: Warn) -> Cells:
    """The same in any number of pieces, as a much coarser grid may find them."""
    if not is_outline(domain):
        return sampler.stack("domain", [domain])[0] > 0
    outline = on_root(sampler.grid.comm, lambda: read_outline(domain, sampler.settings))
    for note in outline.notes:
        warn(note)
    return outline.covers(*(line.ravel() for line in sampler.grid.centres))


def _pieces(inside: Cells, grid: Block, wanted: int) -> tuple[Cells, list[int]]:
    """The block's cells of the `wanted`-th largest piece, and the sizes of the first few.

    Each rank labels its own fragments. Rank 0 sees only their sizes and which of them touch.
    """
    comm = grid.comm
    labels, count = ndimage.label(inside)
    touching = np.zeros((2, 0), np.int64)
    if comm.size > 1:
        numbers = grid.with_ghosts(np.where(inside, labels + float(comm.exscan(count) or 0), 0))
        inner = grid.owned[2:]
        faces = (np.moveaxis(numbers, axis, 0)[-2:, *inner] for axis in range(grid.dimension))
        across = np.hstack([face.reshape(2, -1) for face in faces])
        touching = np.unique(across[:, across.all(axis=0)], axis=1).astype(np.int64) - 1
    fragments = comm.gather((np.bincount(labels[inside])[1:], touching))

    verdicts, largest = None, []
    if fragments:
        cells = np.concatenate([sizes for sizes, _ in fragments])
        a, b = np.hstack([pairs for _, pairs in fragments])
        graph = sparse.coo_matrix((np.ones(a.size), (a, b)), shape=(cells.size + 1,) * 2)
        piece = sparse.csgraph.connected_components(graph, directed=False)[1][:-1]
        sizes = np.bincount(piece, cells, minlength=1)
        order = np.argsort(-sizes, kind="stable")
        largest = [int(size) for size in sizes[order[: wanted + 2]] if size]
        ends = np.cumsum([sizes.size for sizes, _ in fragments])
        verdicts = np.split(np.isin(piece, order[wanted - 1 : wanted]), ends[:-1])
    return np.append(False, comm.scatter(verdicts))[labels], comm.bcast(largest)
