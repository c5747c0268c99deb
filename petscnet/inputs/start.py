"""The conductivity at the start: -initial's fields, or those of a stored run."""

from pathlib import Path

import numpy as np

from petscnet.inputs.agreement import check_same_data
from petscnet.inputs.fields import Sampler, Warn, require
from petscnet.mesh.block import Block
from petscnet.models import model_of
from petscnet.models.base import Model
from petscnet.models.symmetric import is_semidefinite
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import agreeing, total
from petscnet.settings.options import Settings, start_file
from petscnet.store.layout import open_fields, stored_dataset


def load_start(sampler: Sampler) -> Array:
    grid, settings, model = sampler.grid, sampler.settings, model_of(sampler.settings)
    given = settings.initial or model.standard_start
    names = model.components
    if path := start_file(settings):
        start = _read_start(path, settings, grid, sampler.warn)
        peak = total(grid.comm, np.abs(start).max(), MPI.MAX)
        _check_semidefinite(model, start, grid, 1e-2 * peak)  # ADI can overshoot a little
        return start
    if len(given) != len(names):
        raise InputError(
            f"-initial has {len(given)} component(s), and -model {settings.model} has "
            f"{len(names)}. Give {','.join(names)}, or a fields file."
        )
    start = sampler.stack("initial", given)
    slack = 1e-6 * np.abs(start).max(axis=0)  # single precision passes
    _check_semidefinite(model, start, grid, slack)
    return start


def _check_semidefinite(model: Model, u: Array, grid: Block, slack: Array) -> None:
    if model.admissible:
        with np.errstate(all="ignore"):
            holds = is_semidefinite(model.conductivity(u), slack + 1e-300)
        require(
            holds, grid, "-initial is not positive semidefinite", f"It needs {model.admissible}"
        )


def _read_start(path: Path, settings: Settings, grid: Block, warn: Warn) -> Array:
    from petscnet.runtime.resampling import resample  # its libraries are slow to import

    with agreeing(grid.comm):
        try:
            with open_fields(path) as file:
                if (model := file.attrs["model"]) != settings.model:
                    raise InputError(f"{path} holds the {model} model. Give -model {model}.")
                if len(size := tuple(file.attrs["size"])) != grid.dimension:
                    raise InputError(f"{path} has {len(size)} dimensions, and the run has not.")
                datasets = [stored_dataset(file, name) for name in model_of(settings).components]

                def read(*window: slice) -> Array:
                    return np.array([dataset[window] for dataset in datasets], dtype=float)

                start = resample(read, datasets[0].shape, grid.shape, grid.block)
        except (InputError, OSError) as error:
            raise InputError(f"-initial: {error}") from None
    check_same_data("initial", path, grid.comm)
    if not np.allclose(size, settings.size, atol=0):
        sides = "×".join(f"{side:g}" for side in size)
        warn(f"-initial {path} covers {sides}, and is stretched to -size.")
    require(np.isfinite(start.sum(axis=0)), grid, "-initial is not finite", "Correct the file")
    return start
