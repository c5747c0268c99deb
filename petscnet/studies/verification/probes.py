"""The three runs that probe a result. Together they cost about twice what it did."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.schemes import scheme_named
from petscnet.settings.values import as_text
from petscnet.store.layout import open_fields
from petscnet.studies.support.request import as_words
from petscnet.studies.support.run import Run
from petscnet.studies.support.study import settle

NUDGE = 1e-3
_COARSENING = 1.5


def tightening(run: Run) -> tuple[str, float, int]:
    """The option to which the error in time is proportional, its value, and the probe's factor."""
    if scheme_named(run.settings.scheme).controls_error:  # the step goes as the tolerance's root
        return "tolerance", run.settings.tolerance, 3
    return "dt", run.dt, 2


def plan_probes(original: Run, launch: list[str], store: Path, comm: MPI.Comm) -> dict[str, Run]:
    """`grid` and `sensitivity` differ from the run in one thing each, and `time` from `grid`.

    So the shorter steps are taken on the coarser grid, where they are affordable.
    """
    settings = original.settings
    if min(settings.N) < 6:
        raise InputError(f"-N {as_text(settings.N)} leaves no coarser grid. Verify a finer run.")
    cells = tuple(round(n / _COARSENING) for n in settings.N)
    option, value, factor = tightening(original)
    tighter = value / factor
    rtol = float(settle(original.words, {}, comm).petsc.values["ksp_rtol"])
    coarse = {"N": cells, "dt": original.dt}
    changes: dict[str, tuple[str, dict[str, Any]]] = {
        "grid": (f"a coarser grid, -N {as_text(cells)}", coarse),
        "time": (
            f"shorter steps, -{option} {tighter:.2g}",
            coarse | {option: tighter, "ksp_rtol": rtol / factor},
        ),
        "sensitivity": (f"a start nudged by {NUDGE:.1%}", {"nudge": settings.nudge + NUDGE}),
    }
    same_end = {"t_end": original.summary["time"], "steady_tolerance": 0, "snapshot_interval": 0}
    probes = {}
    for part, (label, options) in changes.items():
        words = original.words + as_words(same_end | options) + launch
        fields = _arrays_on(cells, original) if "N" in options else {}
        probe = settle(words, fields, comm).settings
        folder = store / f"{part}-{original.label}"
        probes[part] = Run(label, words, probe, folder, keywords=original.keywords | fields)
    return probes


def _arrays_on(cells: tuple[int, ...], original: Run) -> dict[str, Any]:
    """The options that name arrays, which fit the run's own grid only, for a coarser one."""
    settings = original.settings

    def coarsened(field: Any, is_domain: bool) -> Any:
        if isinstance(field, tuple):
            return tuple(coarsened(each, is_domain) for each in field)
        if isinstance(field, Path) and field.suffix.lower() == ".npy":
            return CellMean(None if is_domain else field, original.final, settings.size, cells)
        return field

    given = {name: getattr(settings, name) for name in ("domain", "r", "source", "initial")}
    fields = {name: coarsened(field, name == "domain") for name, field in given.items()}
    return {name: field for name, field in fields.items() if field != given[name]}


@dataclass(frozen=True)
class CellMean:
    """An array's mean over the domain's part of each coarser cell, as a function of its centre.

    Without an `array` it is positive where the domain has half of the cell or more.
    """

    array: Path | None
    fields: Path  # for its mask
    size: tuple[float, ...]
    cells: tuple[int, ...]

    def __call__(self, x: Array, y: Array) -> Array:
        with open_fields(self.fields) as file:
            ny, nx = file["pressure"].shape
            rows = _overlaps(y / self.size[1], self.cells[1], ny)
            columns = _overlaps(x / self.size[0], self.cells[0], nx)
            j0, i0 = rows[0][0].min(), columns[0][0].min()
            window = slice(j0, rows[-1][0].max() + 1), slice(i0, columns[-1][0].max() + 1)
            mask = file["mask"][window] if "mask" in file else None
        stored = np.load(self.array, mmap_mode="r") if self.array else None
        inside, total = np.zeros((2, *np.broadcast(x, y).shape))
        for (j, height), (i, width) in product(rows, columns):
            weight = height * width * (1 if mask is None else mask[j - j0, i - i0])
            inside += weight
            if stored is not None:  # outside the domain it may hold anything
                total += weight * np.where(weight > 0, stored[j, i], 0.0)
        return inside - 0.4999 if stored is None else total / np.maximum(inside, 1e-300)


def _overlaps(centres: Array, cells: int, stored: int) -> list[tuple[Any, Array]]:
    """The stored cells that each cell of a unit interval meets, and their shares of it."""
    ratio = stored / cells
    left = centres * stored - ratio / 2
    near = [np.floor(left) + k for k in range(int(ratio) + 2)]
    return [
        (
            each.clip(0, stored - 1).astype(int),
            (np.minimum(each + 1, left + ratio) - np.maximum(each, left)).clip(0) / ratio,
        )
        for each in near
    ]
