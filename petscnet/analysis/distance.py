"""The distance between two stored results, on the same grid or on different ones."""

import itertools
import math
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from petscnet.analysis.selection import Selection
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import agreeing, on_root, total
from petscnet.runtime.resampling import Box, resample, tiles, whole
from petscnet.store.contents import newest_state
from petscnet.store.layout import open_fields, stored_model, stored_shape

_TILE_CELLS = 1 << 16


def distance(
    path: str | os.PathLike[str],
    reference: str | os.PathLike[str],
    *,
    of: str = "modulus",
    comm: Any = None,
) -> float:
    """‖a − b‖/‖b‖ in L², for two fields files or runs. All ranks of `comm` call it, and share it.

    `of` is "modulus" or "components". The finer field is averaged onto the coarser grid. Between a
    vector and a tensor run, the moduli compared are |m⊗m| and |C|.
    """
    comm = (
        MPI.COMM_WORLD if comm is None else comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    )
    a, b = on_root(comm, lambda: [newest_state(Path(each)) for each in (path, reference)])
    return distance_of_files(a, b, of, comm)


def distance_of_files(
    path: str | Path, reference: str | Path, of: str, comm: MPI.Comm, sloped: bool = False
) -> float:
    """See `resample` for `sloped`."""
    sums = np.zeros(2)
    with agreeing(comm), open_fields(path) as a, open_fields(reference) as b:
        mixed = a.attrs["model"] != b.attrs["model"]
        if of != "modulus" and (of != "components" or mixed):
            raise InputError('of= must be "modulus" or, within one model, "components".')
        sizes = a.attrs["size"], b.attrs["size"]
        if len(sizes[0]) != len(sizes[1]) or not np.allclose(*sizes, atol=0):
            raise InputError(f"{path} and {reference} differ in -size, and cannot be compared.")
        shape = tuple(map(min, stored_shape(a), stored_shape(b)))
        for tile in itertools.islice(tiles(whole(shape), _TILE_CELLS), comm.rank, None, comm.size):
            u, v = (_quantity(file, of, mixed, shape, tile, sloped) for file in (a, b))
            sums += np.sum((u - v) ** 2), np.sum(v**2)
    difference, size = total(comm, sums)
    return math.sqrt(difference / size) if size else math.inf if difference else 0.0


def _quantity(
    file: h5py.File,
    of: str,
    as_tensor: bool,
    shape: tuple[int, ...],
    tile: Box,
    sloped: bool,
) -> Array:
    model = stored_model(file)

    def read(*box: slice) -> Array:
        cells = Selection(file, box)
        if of == "components":
            return (cells.u.T * np.sqrt(model.weights)).T
        return cells.modulus[np.newaxis] ** (model.degree if as_tensor else 1)

    return resample(read, stored_shape(file), shape, tile, sloped)
