"""The fields that define a run, from its options or from its checkpoint."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from petscnet.inputs.agreement import check_function, check_same_data
from petscnet.inputs.fields import Sampler, require
from petscnet.inputs.noise import add_noise
from petscnet.inputs.sources import check_source
from petscnet.mesh.grid import Grid
from petscnet.models import model_of
from petscnet.models.base import Model
from petscnet.models.symmetric import least_eigenvalue
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import agreeing, total
from petscnet.settings.options import Settings, parts_of
from petscnet.settings.values import FIELDS_SUFFIXES
from petscnet.store.layout import open_fields

Warn = Callable[[str], None]


@dataclass
class Problem:
    """One rank's blocks, without ghosts, and 0 outside the domain."""

    r: Array
    supplies: Array  # -source, before its sinks are taken off
    start: Array


def load_problem(
    settings: Settings, sampler: Sampler, kept: Mapping[str, Array], warn: Warn
) -> Problem:
    """Also restricts the grid to the domain. `kept` has the fields to take from a checkpoint."""
    grid = sampler.grid
    if "domain" in kept:
        grid.restrict_to(kept["domain"][0] > 0)
    elif settings.domain is not None:
        from petscnet.inputs.domain import find_inside  # its libraries are slow to import

        grid.restrict_to(find_inside(settings.domain, sampler, warn))
    problem = Problem(
        kept["r"][0] if "r" in kept else _permeability(settings, sampler),
        kept["source"] if "source" in kept else sampler.stack("source", settings.source),
        kept["initial"] if "initial" in kept else _start(settings, sampler, warn),
    )
    # Only now: the further calls must not take random numbers from a function yet to be sampled.
    irregular = _check_agreement(settings, sampler, warn)
    if "source" not in kept:
        for k, (field, supply) in enumerate(zip(settings.source, problem.supplies, strict=True)):
            is_formula = isinstance(field, str) or callable(field)
            formula: Any = field if is_formula and ("source", k) not in irregular else None
            check_source(supply, formula, grid, settings.fluctuation == 0, warn)
    if "initial" not in kept:
        add_noise(problem.start, settings, grid, warn)
    for field in (problem.r, problem.supplies, problem.start):
        field[..., grid.inside[grid.owned] == 0] = 0.0
    return problem


def _permeability(settings: Settings, sampler: Sampler) -> Array:
    (r,) = sampler.stack("r", [settings.r])
    require(r > 0, sampler.grid, "-r is not positive", "It must be above 0 in the whole domain")
    return r


def _check_agreement(settings: Settings, sampler: Sampler, warn: Warn) -> set[tuple[str, int]]:
    """Returns the places of the functions that depend on more than the point."""
    irregular = set()
    for (option, k), block in sampler.blocks.items():
        field = parts_of(settings, option)[k]
        if isinstance(field, Path | np.ndarray):
            check_same_data(option, field, sampler.grid.comm)
        elif callable(field) and not check_function(option, field, block, sampler.grid, warn):
            irregular.add((option, k))
    return irregular


def _start(settings: Settings, sampler: Sampler, warn: Warn) -> Array:
    grid, model = sampler.grid, model_of(settings)
    given = settings.initial or model.standard_start
    first, names = given[0], model.components
    if len(given) == 1 and isinstance(first, Path) and first.suffix.lower() in FIELDS_SUFFIXES:
        start = _read_start(first, settings, grid, warn)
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


def _check_semidefinite(model: Model, u: Array, grid: Grid, slack: Array) -> None:
    if model.admissible:
        with np.errstate(all="ignore"):
            holds = least_eigenvalue(model.conductivity(u)) >= -slack
        require(
            holds, grid, "-initial is not positive semidefinite", f"It needs {model.admissible}"
        )


def _read_start(path: Path, settings: Settings, grid: Grid, warn: Warn) -> Array:
    from petscnet.runtime.resampling import resample  # its libraries are slow to import

    with agreeing(grid.comm):
        try:
            with open_fields(path) as file:
                if (model := file.attrs["model"]) != settings.model:
                    raise InputError(f"{path} holds the {model} model. Give -model {model}.")
                size = tuple(file.attrs["size"])
                datasets = [file[name] for name in model_of(settings).components]

                def read(y: slice, x: slice) -> Array:
                    return np.array([dataset[y, x] for dataset in datasets], dtype=float)

                start = resample(read, datasets[0].shape, grid.shape, grid.block)
        except (InputError, OSError) as error:
            raise InputError(f"-initial: {error}") from None
    check_same_data("initial", path, grid.comm)
    if not np.allclose(size, settings.size, atol=0):
        warn(f"-initial {path} covers {size[0]:g}×{size[1]:g}, and is stretched to -size.")
    require(np.isfinite(start.sum(axis=0)), grid, "-initial is not finite", "Correct the file")
    return start
