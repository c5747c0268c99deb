"""`load`: a run as an xarray Dataset, which reads only what is indexed."""

import bisect
import functools
import numbers
import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from time import sleep
from typing import Any

import h5py
import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint, CachingFileManager
from xarray.core import indexing

from petscnet.analysis.selection import Indices, Selection
from petscnet.runtime import resampling
from petscnet.runtime.errors import InputError
from petscnet.settings.entries import from_lines
from petscnet.settings.frame import UserFrame
from petscnet.settings.options import DECLARED
from petscnet.store.contents import list_snapshots, newest_state
from petscnet.store.layout import open_fields, stored_fields, stored_model, stored_shape
from petscnet.store.reading import reading

_DERIVED = ("mask", "modulus", "flux")
_MARKS = {"clock_lag": np.nan, "clock_is_off": False, "growth": 1.0}  # and for files without them
_SAME_TIME = 1e-6  # relative, so that a time can be copied from a message


def load(path: str | os.PathLike[str], time: float | str | None = None) -> xarray.Dataset:
    """A run's newest state, or a fields file: the stored fields, `modulus` and `flux`.

    `time=2.0` picks a snapshot, and `time="all"` the series. The attributes are the run's options.
    Nothing is read before it is needed, and then only the cells that were indexed.
    """
    is_number = isinstance(time, numbers.Real) or getattr(time, "shape", None) == ()
    if not (time is None or is_number or (isinstance(time, str) and time == "all")):
        raise InputError(f'time={time!r}: give a number, "all", or None for the newest state.')
    return xarray.open_dataset(os.fspath(path), engine=_Backend, time=time)


class _Backend(BackendEntrypoint):
    def open_dataset(  # type: ignore[override]
        self, filename_or_obj: str, *, drop_variables: Any = None, time: Any = None
    ) -> xarray.Dataset:
        path = Path(filename_or_obj).expanduser()
        if time is None:
            return _as_dataset([_newest(path)], is_series=False)
        if isinstance(time, str):
            return _as_dataset(_series(path), is_series=True)
        return _as_dataset([_state_at(path, float(time))], is_series=False)


class _OpenFile(ExitStack):
    def __init__(self, path: Path, **_: Any) -> None:
        super().__init__()
        self.file = self.enter_context(open_fields(path))


class _State:
    """One fields file. It stays open, so a run that goes on can replace it unnoticed."""

    def __init__(self, path: Path) -> None:
        self.path, self.handle = path, CachingFileManager(_OpenFile, path.absolute(), mode="r")
        file = self.handle.acquire().file
        self.stamp = self.time, self.step, self.text = self._stamp(file)
        self.model, self.shape = str(file.attrs["model"]), stored_shape(file)
        self.size = tuple(map(float, file.attrs["size"]))
        self.frame = UserFrame.stored_in(file.attrs)
        self.marks = {name: float(file.attrs[name]) for name in _MARKS if name in file.attrs}
        if self.marks:
            self.marks["clock_is_off"] = "clock_off_since" in file.attrs
        self.may_differ = file.attrs["format_version"] >= 3
        self.symbol = stored_model(file).symbol
        self.coarsening, stored = int(file.attrs.get("coarsening", 1)), stored_fields(file)
        self.names = [*stored, *["mask"] * ("mask" in file)]
        self.names += ["modulus", "flux"] * ("pressure" in stored)

    @staticmethod
    def _stamp(file: h5py.File) -> tuple[float, int, str]:
        return float(file.attrs["time"]), int(file.attrs["step"]), file.attrs.get("options", "")

    @property
    def options(self) -> dict[str, Any]:
        spelling = {name: declared.name for name, declared in DECLARED.items()}
        entries = from_lines(self.text.split("\n"), str(self.path))
        return {spelling.get(each.name, each.name): _as_numbers(each.text) for each in entries}

    def read(
        self, name: str, shape: tuple[int, ...], indices: Sequence[Indices], out: np.ndarray
    ) -> None:
        """The cells at these `indices` of a grid of that `shape`."""
        with reading(self.path):
            file = self.handle.acquire().file  # of a long series, xarray keeps only some open
            if self._stamp(file) != self.stamp:
                raise InputError(f"{self.path} has changed since it was loaded. Load it again.")
            sparseness = float(np.ptp(indices[-1]) + 1) / len(indices[-1])
            most = int(resampling.TILE_CELLS / max(sparseness, 1)) + 1
            for tile in resampling.tiles(resampling.whole(out.shape), most):
                chosen = [a[part] for a, part in zip(indices, tile, strict=True)]
                out[tile] = self._in_cells_of(shape, file, name, chosen)

    def _in_cells_of(
        self, shape: tuple[int, ...], file: h5py.File, name: str, indices: Sequence[Indices]
    ) -> np.ndarray:
        """A finer state gives its means, as a coarsened snapshot has them, and a coarser one its
        nearest cells.
        """

        def values(*chosen: slice | Indices) -> np.ndarray:
            cells = Selection(file, chosen)
            return np.array(getattr(cells, name) if name in _DERIVED else cells.stored(name))

        def with_mask(*box: slice) -> np.ndarray:
            return np.array([values(*box), Selection(file, box).mask], float)

        ratios = np.divide(self.shape, shape)
        if ratios.max() <= 1:
            return values(
                *(((i + 0.5) * r).astype(int) for i, r in zip(indices, ratios, strict=True))
            )
        box = tuple(slice(each[0], each[-1] + 1) for each in indices)
        means, covered = resampling.resample(with_mask, self.shape, shape, box)
        if name == "pressure":
            means /= np.where(covered > 0, covered, 1)
        return means[np.ix_(*(each - each[0] for each in indices))]


class _Field(BackendArray):
    """Indexed [time, …] in a series."""

    def __init__(self, states: list[_State], name: str, is_series: bool) -> None:
        self.states, self.name, self.is_series = states, name, is_series
        self.shape = (len(states),) * is_series + _common_shape(states)
        self.dtype = np.dtype(bool if name == "mask" else float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        chosen = [np.arange(count)[each] for count, each in zip(self.shape, key, strict=True)]
        times, *indices = map(np.atleast_1d, chosen if self.is_series else [0, *chosen])
        values = np.empty([len(times), *map(len, indices)], self.dtype)
        for k, out in zip(times, values, strict=True):
            if out.size:
                self.states[k].read(self.name, self.shape[self.is_series :], indices, out)
        return values.reshape([each.size for each in chosen if each.ndim])


def _common_shape(states: list[_State]) -> tuple[int, ...]:
    """The last state's, coarsened as much as any of them is."""
    last, most = states[-1], max(each.coarsening for each in states)
    return tuple(-(-n * last.coarsening // most) for n in last.shape)


def _as_dataset(states: list[_State], is_series: bool) -> xarray.Dataset:
    last = states[-1]
    axes, when = "xyz"[: len(last.shape)], ["time"] * is_series
    coordinates: dict[str, Any] = {
        name: origin + (np.arange(cells) + 0.5) * (scale * side) / cells
        for name, cells, side, origin, scale in zip(
            axes, _common_shape(states)[::-1], last.size, *last.frame, strict=True
        )
    }
    series = {name: [getattr(state, name) for state in states] for name in ("time", "step")}
    series |= {name: [each.marks.get(name, _MARKS[name]) for each in states] for name in last.marks}
    for name, values in series.items():
        coordinates[name] = (when, values if is_series else values[0])
    labels = {"modulus": {"long_name": last.symbol}, "flux": {"long_name": "|C∇p|"}}
    fields = {
        name: xarray.Variable(
            (*when, *axes[::-1]),
            indexing.LazilyIndexedArray(_Field(states, name, is_series)),
            labels.get(name),
        )
        for name in last.names
        if all(name in each.names for each in states)
    }
    about = last.options | {"model": last.model, "size": last.size, "options": last.text}
    dataset = xarray.Dataset(fields, coordinates, about)
    dataset.set_close(functools.partial(_close, states))
    return dataset


def _close(states: list[_State]) -> None:
    for state in states:
        state.handle.close()


def _newest(path: Path) -> _State:
    try:
        return _State(newest_state(path))
    except InputError:
        sleep(0.1)  # between two renames, a run that is still going has no checkpoint.h5
        return _State(newest_state(path))


def _series(path: Path) -> list[_State]:
    """What fields.xdmf lists: the snapshots, and then final.h5. Without those, what there is."""
    states = [_State(each) for each in list_snapshots(path)]
    if (path / "final.h5").is_file():
        final = _State(path / "final.h5")
        states += [final] * (not states or final.time > states[-1].time)
    for state in states:
        first, last = states[0], states[-1]
        is_alike = (
            len({(each.model, each.size, "mask" in each.names) for each in (state, first)}) == 1
        )
        if not (is_alike and (state.shape == last.shape or last.may_differ)):
            raise InputError(f"{state.path} is not of one run with {states[0].path}. Move it away.")
    return states or [_newest(path)]


def _state_at(path: Path, time: float) -> _State:
    states = _series(path)
    if (newest := _newest(path)).time > states[-1].time:
        states.append(newest)
    times = [state.time for state in states]
    for state in states[bisect.bisect_left(times, time * (1 - _SAME_TIME)) :][:1]:
        late, spacing = 0.0, np.divide(state.size, state.shape[::-1]).min() / state.coarsening
        if state.options.get("scheme") == "adi":  # it stores the first step that reaches a time
            late = state.options.get("dt") or spacing
        if time >= 0 and state.time <= time * (1 + _SAME_TIME) + 0.999 * late:
            return state
    nearest = sorted(sorted(times, key=lambda each: abs(each - time))[:4])
    raise InputError(
        f"{path} holds no state at time={time:g}. The nearest are at "
        f'{", ".join(f"{each:.7g}" for each in nearest)}; time="all" gives the series.'
    )


def _as_numbers(text: str) -> Any:
    """A number, or a tuple of them, if that is what the text is."""
    for kind in (int, float):
        with suppress(ValueError):
            values = tuple(map(kind, text.split(",")))
            return values if len(values) > 1 else values[0]
    return text
