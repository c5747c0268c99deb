"""Which cells belong to the domain."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from petscnet.inputs.fields import Sampler
from petscnet.inputs.outlines import SUFFIXES, read_outline
from petscnet.mesh.block import Block
from petscnet.runtime.errors import InputError
from petscnet.runtime.parallel import on_root
from petscnet.settings.values import Field

_SPECK_SHARE = 0.01  # of the largest piece
_SLIVER_CELLS = 3


def find_inside(domain: Field, sampler: Sampler, warn: Callable[[str], None]) -> NDArray[np.bool_]:
    """The block's cells of a domain that is in one piece, joined by faces.

    The grid can cut the sharp tip of an outline loose. Such crumbs are dropped; a mask that is
    given cell by cell is taken at its word.
    """
    grid = sampler.grid
    largest_crumb: float = 0 if isinstance(domain, Path | np.ndarray) else _SLIVER_CELLS
    if isinstance(domain, Path) and domain.suffix.lower() in SUFFIXES:
        outline = on_root(grid.comm, lambda: read_outline(domain))
        x, y = grid.centres
        inside = outline.contains(x, y, grid.size)
        for note in outline.notes_for(grid.size):
            warn(note)
        largest_crumb = np.inf
    else:
        inside = sampler.stack("domain", [domain])[0] > 0

    in_largest, sizes = _pieces(inside, grid)
    if not sizes or sizes[0] < 2:
        raise InputError(
            "-domain is empty: no two neighbouring cells lie where it is positive. Check it "
            "against -size, or raise -N."
        )
    if len(sizes) > 1:
        if sizes[1] > min(largest_crumb, _SPECK_SHARE * sizes[0]):
            raise InputError(
                f"-domain is disconnected: it falls into pieces of {sizes[0]} and {sizes[1]} cells"
                f"{' and more' * (len(sizes) > 2)}, between which nothing can flow. Join them, "
                "keep one, or raise -N if a neck is thinner than a cell."
            )
        warn(f"-domain: specks of at most {sizes[1]} cells, apart from the rest, are dropped.")
    return in_largest


def _pieces(inside: NDArray[np.bool_], grid: Block) -> tuple[NDArray[np.bool_], list[int]]:
    """The block's cells of the largest piece, and the sizes of the three largest.

    Each rank labels its own fragments. Rank 0 sees only their sizes and which of them touch.
    """
    comm = grid.comm
    labels, count = ndimage.label(inside)
    numbers = grid.with_ghosts(np.where(inside, labels + float(comm.exscan(count) or 0), 0))
    own = numbers[grid.owned]
    across = np.hstack([[own[-1], numbers[-1, 1:-1]], [own[:, -1], numbers[1:-1, -1]]])
    touching = np.unique(across[:, across.all(axis=0)], axis=1).astype(np.int64) - 1
    fragments = comm.gather((np.bincount(labels.ravel())[1:], touching))

    verdicts, largest = None, []
    if fragments:
        cells = np.concatenate([sizes for sizes, _ in fragments])
        a, b = np.hstack([pairs for _, pairs in fragments])
        graph = sparse.coo_matrix((np.ones(a.size), (a, b)), shape=(cells.size + 1,) * 2)
        piece = sparse.csgraph.connected_components(graph, directed=False)[1][:-1]
        sizes = np.bincount(piece, cells, minlength=1)
        largest = [int(size) for size in np.sort(sizes)[:-4:-1] if size]
        ends = np.cumsum([sizes.size for sizes, _ in fragments])
        verdicts = np.split(piece == sizes.argmax(), ends[:-1])
    return np.append(False, comm.scatter(verdicts))[labels], comm.bcast(largest)
