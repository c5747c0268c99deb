"""The distance between two stored results, on the same grid or on different ones."""

import math
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import agreeing, total
from petscnet.runtime.resampling import resample
from petscnet.store.layout import open_fields, stored_model

_TILE = 256


def distance(
    path: str | os.PathLike[str],
    reference: str | os.PathLike[str],
    *,
    of: str = "modulus",
    comm: Any = None,
) -> float:
    """‖a − b‖/‖b‖ in L², for two fields files. All ranks of `comm` call it, and share the work.

    `of` is "modulus" or "components". The finer field is averaged onto the coarser grid. Between a
    vector and a tensor run, the moduli compared are |m⊗m| and |C|.
    """
    comm = (
        MPI.COMM_WORLD if comm is None else comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    )
    return distance_of_files(os.fspath(path), os.fspath(reference), of, comm)


def distance_of_files(
    path: str | Path, reference: str | Path, of: str, comm: MPI.Comm, sloped: bool = False
) -> float:
    """See `resample` for `sloped`."""
    sums = np.zeros(2)
    with agreeing(comm), open_fields(path) as a, open_fields(reference) as b:
        mixed = a.attrs["model"] != b.attrs["model"]
        if of != "modulus" and (of != "components" or mixed):
            raise InputError('of= must be "modulus" or, within one model, "components".')
        if not np.allclose(a.attrs["size"], b.attrs["size"], atol=0):
            raise InputError(f"{path} and {reference} differ in -size, and cannot be compared.")
        ny, nx = map(min, a["pressure"].shape, b["pressure"].shape)
        corners = [(j, i) for j in range(0, ny, _TILE) for i in range(0, nx, _TILE)]
        for j, i in corners[comm.rank :: comm.size]:
            tile = slice(j, min(j + _TILE, ny)), slice(i, min(i + _TILE, nx))
            u, v = (_quantity(file, of, mixed, (ny, nx), tile, sloped) for file in (a, b))
            sums += np.sum((u - v) ** 2), np.sum(v**2)
    difference, size = total(comm, sums)
    return math.sqrt(difference / size) if size else math.inf if difference else 0.0


def _quantity(
    file: h5py.File,
    of: str,
    as_tensor: bool,
    shape: tuple[int, ...],
    tile: tuple[slice, ...],
    sloped: bool,
) -> Array:
    model = stored_model(file)
    datasets = [file[name] for name in model.components]

    def read(y: slice, x: slice) -> Array:
        u = np.array([dataset[y, x] for dataset in datasets])
        if of == "components":
            return u * np.sqrt(model.weights)[:, np.newaxis, np.newaxis]
        return model.modulus(u)[np.newaxis] ** (model.degree if as_tensor else 1)

    return resample(read, datasets[0].shape, shape, tile, sloped)
