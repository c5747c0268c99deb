"""Fields moved to another grid of the same box, by ranks that hold only their own parts."""

import numpy as np
from mpi4py import MPI

from petscnet.mesh.grid import Grid
from petscnet.mesh.regrouping import Boxes, boxes_of, regroup
from petscnet.runtime.memory import Array


def transfer(part: Array, held: Boxes, shape: tuple[int, ...], target: Grid) -> Array:
    """The `target` block of a field of that `shape`: cell means, or linear interpolation.

    Each rank has its box in `held` as its `part`. The weights are positive, so a tensor stays
    semidefinite.
    """
    from petscnet.runtime.resampling import resample  # its libraries are slow to import

    comm: MPI.Comm = target.comm
    edges = boxes_of(target.blocks) * np.divide(shape, target.shape)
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

    return resample(read, shape, target.shape, target.block)[0]


def inside_only(means: Array, covered: Array) -> Array:
    """Undo the zeros from outside the domain in `means`, given the like transfer of its mask."""
    return np.divide(means, covered, out=np.zeros_like(means), where=covered > 0)
