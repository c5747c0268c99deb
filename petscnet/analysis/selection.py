"""Some cells of a fields file: what it stores of them, and what follows from that."""

import itertools
from collections.abc import Sequence
from functools import cached_property

import h5py
import numpy as np
from numpy.typing import NDArray

from petscnet.models.symmetric import times
from petscnet.runtime.memory import Array
from petscnet.store.layout import stored_dataset, stored_fields, stored_model, stored_shape

Indices = NDArray[np.intp]

_PAGE = 512  # cells of a row that cost less to read than to skip


class Selection:
    """The lattice of some rising indices along each array axis. A field is read when asked for."""

    def __init__(self, file: h5py.File, indices: Sequence[slice | Indices]) -> None:
        self._file, self._model, self._shape = file, stored_model(file), stored_shape(file)
        self._indices = [np.arange(n)[each] for n, each in zip(self._shape, indices, strict=True)]

    def stored(self, name: str) -> NDArray:
        runs = [_runs(each, 1) for each in self._indices[:-1]] + [_runs(self._indices[-1], _PAGE)]
        dataset = stored_dataset(self._file, name)
        values = np.empty([len(each) for each in self._indices], dataset.dtype)
        for piece in itertools.product(*runs):
            places, spans, picks = zip(*piece, strict=True)
            part = dataset[spans]
            for axis, pick in enumerate(picks):
                part = part if pick is None else part.take(pick, axis)
            values[places] = part
        return values

    @cached_property
    def u(self) -> Array:
        return np.array([self.stored(name) for name in self._model.components], dtype=float)

    @cached_property
    def pressure(self) -> Array:
        return self.stored("pressure")

    @cached_property
    def mask(self) -> NDArray[np.bool_]:
        if "mask" in self._file:
            return self.stored("mask") != 0
        return np.ones([len(each) for each in self._indices], bool)

    @property
    def modulus(self) -> Array:
        if stored_fields(self._file) == ("modulus",):
            return self.stored("modulus").astype(float)
        return self._model.modulus(self.u)

    @cached_property
    def conductivity(self) -> Array:
        return self._model.conductivity(self.u)

    @property
    def flux(self) -> Array:
        """|C∇p|, from central differences."""
        gradient = [
            (self._pressure_beside(axis, 1) - self._pressure_beside(axis, -1)) * cells / (2 * side)
            for axis, cells, side in zip(
                itertools.count(-1, -1), self._shape[::-1], self._file.attrs["size"]
            )
        ]
        return np.linalg.norm(times(self.conductivity, np.array(gradient)), axis=0)

    def _pressure_beside(self, axis: int, step: int) -> Array:
        """Mirrored at a wall, as the solver has it."""
        indices = list(self._indices)
        indices[axis] = (indices[axis] + step).clip(0, self._shape[axis] - 1)
        beside = Selection(self._file, indices)
        return np.where(beside.mask, beside.pressure, self.pressure)


def _runs(indices: Indices, gap: int) -> list[tuple[slice, slice, Indices | None]]:
    """What to read in one go: its place among `indices`, its span, and which of those to keep."""
    cuts = [0, *(np.flatnonzero(np.diff(indices) > gap) + 1), len(indices)]
    runs = []
    for start, stop in itertools.pairwise(cuts):
        first, picks = indices[start], indices[start:stop] - indices[start]
        is_whole = np.array_equal(picks, np.arange(stop - start))
        span = slice(first, first + picks[-1] + 1)
        runs.append((slice(start, stop), span, None if is_whole else picks))
    return runs
