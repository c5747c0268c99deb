"""Where a run's fields come from: the originals, the folder's copies, or the checkpoint."""

import dataclasses
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from petscnet.inputs.fields import Sampler
from petscnet.mesh.grid import Grid
from petscnet.models import model_of
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import on_root, total
from petscnet.settings.options import (
    FIELD_OPTIONS,
    PLACING_OPTIONS,
    START_OPTIONS,
    Settings,
    parts_of,
)
from petscnet.settings.stored import COPY_NAME, FUNCTION_OF_TIME
from petscnet.settings.values import Field, has_parts, varies
from petscnet.simulation.launch import Launch
from petscnet.store.checkpoint import Checkpoint
from petscnet.store.copies import Copies, is_copy_of


class Provenance:
    """Its methods are collective.

    A resumed run goes on with the checkpoint's fields unless their options change, so a file that
    is given again may be gone or edited. `origins` has the paths under which they were given.
    A checkpoint on another grid than -N has no fields for it, and the copies are read instead.
    """

    def __init__(self, launch: Launch, grid: Grid, sampler: Sampler) -> None:
        self._launch, self._grid, self._warn, self._blocks = (
            launch,
            grid,
            sampler.warn,
            sampler.blocks,
        )
        self._sampler = Sampler(grid, sampler.settings, time=sampler.time)  # a silent one
        self._checkpoint = checkpoint = launch.checkpoint
        self._stored = launch.resumed.settings if launch.resumed else None
        self._earlier = checkpoint.progress.origins if checkpoint else {}
        given = {option: parts_of(launch.settings, option) for option in FIELD_OPTIONS}
        self._kept = [option for option in given if self._is_as_before(option, given[option])]
        self.origins: dict[str, list[str | None]] = {
            option: [str(part) if isinstance(part, Path) else None for part in parts]
            for option, parts in given.items()
        } | {option: self._earlier[option] for option in self._kept if option in self._earlier}
        self._renamed: dict[tuple[str, int], Path] = {}
        self.copies = Copies(launch.folder.inputs, grid) if launch.folder else None
        self.has_new_function = False
        self._has_fields = bool(checkpoint and checkpoint.shape == grid.shape)
        self.readable = launch.settings  # those from which the fields can be sampled
        if self._stored and not self._has_fields:
            stored = {option: getattr(self._stored, option) for option in self._kept}
            self.readable = sampler.settings = dataclasses.replace(launch.settings, **stored)
        self.settings = self.readable

    def kept_fields(self) -> dict[str, Array]:
        """By option, the stacks of planes that come from the checkpoint."""
        if not ((checkpoint := self._checkpoint) and self._has_fields):
            return {}
        names = {option: self._datasets(option) for option in self._kept}
        return {option: checkpoint.read(each, self._grid) for option, each in names.items() if each}

    def take_copies(self) -> None:
        """Once the inputs are read. Then `settings` names `copies` for all but expressions."""
        if self._checkpoint and self._has_fields:
            self._check_same_domain(self._checkpoint)
        if not (copies := self.copies):
            self._blocks.clear()
            return

        def copy(option: str, k: int, part: Field) -> Field:
            if isinstance(part, str) or (self._checkpoint and option == "initial"):
                return part
            block, before = self._blocks.get((option, k)), self._before(option, k)
            if varies(part):
                if self._checkpoint and self._has_fields and self._checkpoint.progress.own_source:
                    is_there = f"source_{k}" in self._checkpoint.datasets
                    self.has_new_function |= is_there and not self._holds(option, k, part, block)
                return FUNCTION_OF_TIME
            is_kept = option in self._kept
            if not self._has_fields:
                return part if is_kept else self._copy(option, part, block, copies)
            if not (before and (is_kept or self._holds(option, k, part, block))):
                return self._copy(option, part, block, copies)
            is_intact = not is_kept or self._holds(option, k, part)
            if not is_intact and on_root(self._grid.comm, lambda: os.path.exists(str(part))):
                self._warn(
                    f"-{option} {part} has changed since the run read it, and the run goes on "
                    "with what it read. To change the field, give the file another name."
                )
            if before.parent == copies.folder and self._holds(option, k, before):
                return before
            if is_intact:
                self._renamed[option, k] = self._copy(option, part, block, copies)
            else:
                self._renamed[option, k] = copies.of_block(option, self._plane(option, k))
            return self._renamed[option, k]

        if self._checkpoint:
            self._warn_of_another_start()
        self.settings = _with_parts(self.settings, copy)
        self._blocks.clear()

    def renamed(self, stored: Settings) -> Settings:
        """A resumed run's settings, with the new names of the fields that are unchanged."""
        return _with_parts(stored, lambda option, k, part: self._renamed.get((option, k), part))

    def close(self) -> None:
        if self.copies:
            self.copies.close()

    def _check_same_domain(self, checkpoint: Checkpoint) -> None:
        grid = self._grid
        before = checkpoint.read(["mask"], grid)[0] if "mask" in checkpoint.datasets else 1
        if grid.comm.allreduce(bool(np.any(grid.inside[grid.owned] != before)), MPI.LOR):
            raise InputError(
                "-resume cannot change -domain. Start a new run from this one, with -initial."
            )

    def _copy(self, option: str, part: Field, block: Array | None, copies: Copies) -> Path:
        if isinstance(part, Path) and on_root(self._grid.comm, lambda: has_parts(part)):
            from petscnet.inputs.outlines.scans import packed  # its libraries are slow to import

            with tempfile.TemporaryDirectory() as folder:
                whole = on_root(self._grid.comm, lambda: packed(part, folder))
                copy = copies.of_file(option, whole)
        elif isinstance(part, Path) and part.suffix.lower() != ".npy":
            copy = copies.of_file(option, part)  # as it is, since it serves any grid
        elif option == "domain":
            copy = copies.of_block(option, self._grid.inside[self._grid.owned])
        else:
            block = self._sampler.sample(option, part) if block is None else block
            copy = copies.of_block(option, block)
        named = isinstance(part, Path) and COPY_NAME.fullmatch(part.name)
        if named and named[1] == option and named[0] != copy.name:
            self._warn(f"-{option} {part} has been edited since its run stored it.")
        return copy

    def _is_as_before(self, option: str, given: tuple[Field, ...]) -> bool:
        if not self._stored or len(before := parts_of(self._stored, option)) != len(given):
            return False
        if option == "source" and (
            self._stored.inlet is not None or self._launch.settings.inlet is not None
        ):
            return False  # the checkpoint's supplies are the inlets', or the inlets replace them
        placings = (
            [getattr(each, name) for name in PLACING_OPTIONS]
            for each in (self._stored, self._launch.settings)
        )
        if option == "domain" and next(placings) != next(placings):
            return False
        origins = self._earlier.get(option) or [None] * len(before)
        return all(
            isinstance(part, str | Path) and (part == stored or str(part) == origin)
            for part, stored, origin in zip(given, before, origins, strict=True)
        )

    def _before(self, option: str, k: int) -> Path | None:
        """The file that the resumed run had in this place."""
        parts = parts_of(self._stored, option)[k:] if self._stored else ()
        return parts[0] if parts and isinstance(parts[0], Path) else None

    def _datasets(self, option: str) -> list[str]:
        assert self._checkpoint
        return {
            "domain": [name for name in self._checkpoint.datasets if name == "mask"],
            "source": self._checkpoint.numbered("source"),
            "initial": list(model_of(self._launch.settings).components),
        }.get(option, [name for name in self._checkpoint.datasets if name == option])

    def _plane(self, option: str, k: int) -> Any:
        assert self._checkpoint
        if option == "domain":
            return self._grid.inside[self._grid.owned]
        return self._checkpoint.read([self._datasets(option)[k]], self._grid)[0]

    def _holds(self, option: str, k: int, part: Field, block: Array | None = None) -> bool:
        """Whether `part` gives the checkpoint's field. `block` has its values, if known."""
        grid, before = self._grid, self._before(option, k)
        if option in self._kept and on_root(grid.comm, lambda: is_copy_of(before, part)):
            return True  # even if the run began under a release that read the file otherwise
        try:
            if option != "domain":
                block = self._sampler.sample(option, part) if block is None else block
                return _agree(block, self._plane(option, k), grid)
            if not isinstance(part, Path):
                return True  # another domain has been refused by now
            from petscnet.inputs.domain import find_inside  # its libraries are slow to import

            inside = find_inside(part, self._sampler, self._sampler.warn)
            return grid.comm.allreduce(np.array_equal(inside, grid.inside[grid.owned]), MPI.LAND)
        except InputError:
            return False

    def _warn_of_another_start(self) -> None:
        asked, settings = self._launch.asked, self._launch.settings
        for option in START_OPTIONS:
            if option == "initial":
                is_same = self._is_same_start(parts_of(asked, option), parts_of(settings, option))
            else:
                is_same = getattr(asked, option) == getattr(settings, option)
            if not is_same:
                self._warn(f"-{option} has no effect on a resumed run.")

    def _is_same_start(self, given: tuple[Field, ...], before: tuple[Field, ...]) -> bool:
        grid, sample = self._grid, self._sampler.sample
        try:
            return self._is_as_before("initial", given) or (
                len(given) == len(before)
                and all(
                    _agree(sample("initial", one), sample("initial", other), grid)
                    for one, other in zip(given, before, strict=True)
                )
            )
        except InputError:
            return False


def _agree(one: Array, other: Array, grid: Grid) -> bool:
    """In the domain, and to the round-off with which a checkpoint gives a source back."""
    inside = grid.inside[grid.owned] > 0
    sizes = [np.abs(each[inside]).max(initial=0) for each in (one - other, other)]
    difference, peak = total(grid.comm, sizes, MPI.MAX)
    return bool(difference <= 1e-13 * peak)


def _with_parts(settings: Settings, change: Callable[[str, int, Field], Field]) -> Settings:
    fields: dict[str, Any] = {}
    for option in FIELD_OPTIONS:
        parts = [change(option, k, part) for k, part in enumerate(parts_of(settings, option))]
        if parts:
            is_list = isinstance(getattr(settings, option), tuple)
            fields[option] = tuple(parts) if is_list else parts[0]
    return dataclasses.replace(settings, **fields)
