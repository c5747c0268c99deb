"""Fields moved to another grid of the same box, by ranks that hold only their own parts."""

import numpy as np
from mpi4py import MPI

from petscnet.mesh.blocks import Blocks
from petscnet.mesh.grid import Grid
from petscnet.mesh.regrouping import Boxes, boxes_of, regroup
from petscnet.runtime.memory import Array


def transfer(part: Array, held: Boxes, shape: tuple[int, ...], target: Grid) -> Array:
    """The `target` block of a field of that `shape`: cell means, or linear interpolation.

    Each rank has its box in `held` as its `part`. The weights are positive, so a tensor stays
    semidefinite.
    """
    return transfer_to(target.blocks, target.comm, part, held, shape)


def transfer_to(
    blocks: Blocks, comm: MPI.Comm, part: Array, held: Boxes, shape: tuple[int, ...]
) -> Array:
    """The same for any `blocks`, of which some may be empty."""
    from petscnet.runtime.resampling import resample  # its libraries are slow to import

    edges = boxes_of(blocks) * np.divide(shape, blocks.shape)
    reached = np.stack([np.floor(edges[:, 0]) - 1, np.ceil(edges[:, 1]) + 1], axis=1)
    needed = reached.clip(0, shape).astype(np.int64)
    near, corner = (
        regroup(comm, np.ascontiguousarray(part, float), held, needed),
        needed[comm.rank, 0],
    )

    def read(*tile: slice) -> Array:
        window = (
            slice(each.start - at, each.stop - at) for each, at in zip(tile, corner, strict=True)
        )
        return near[np.newaxis, *window]

    extent = blocks.extent(comm.rank)
    if not all(extent):
        return np.empty([len(each) for each in extent])
    return resample(read, shape, blocks.shape, tuple(slice(a.start, a.stop) for a in extent))[0]


def inside_only(means: Array, covered: Array) -> Array:
    """Undo the zeros from outside the domain in `means`, given the like transfer of its mask."""
    return np.divide(means, covered, out=np.zeros_like(means), where=covered > 0)
