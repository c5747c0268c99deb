"""What veins are found in, read a box at a time: a fields file, fields in memory, or a picture."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from petscnet.analysis.network.frames import Frame
from petscnet.analysis.network.tiles import corner_of, shape_of, within
from petscnet.analysis.preview import Preview
from petscnet.analysis.selection import Selection
from petscnet.runtime.resampling import Box, tiles
from petscnet.settings import values
from petscnet.settings.entries import from_lines
from petscnet.settings.files import in_folder
from petscnet.settings.frame import UserFrame
from petscnet.settings.options import Settings
from petscnet.settings.resolve import parse
from petscnet.store.layout import open_fields, stored_shape


class Fields:
    """A run's state. One that holds its modulus alone gives no other field."""

    def __init__(self, state: Path | Preview) -> None:
        self._state, self.options, self.has_pressure = state, "", True
        self.doubts: list[str] = []
        if isinstance(state, Preview):
            self.model, self.time, self.size = state.model, state.time, state.size
            self.shape, user = state.mask.shape, UserFrame.scaled(len(state.size))
        else:
            with open_fields(state) as file:
                about, self.has_pressure = file.attrs, "pressure" in file
                self.shape = stored_shape(file)
                self.model, self.time = str(about["model"]), float(about["time"])
                self.size = tuple(map(float, about["size"]))
                self.options, user = str(about.get("options", "")), UserFrame.stored_in(about)
                self.doubts = _what_it_lacks(state.name, self.has_pressure, about.get("coarsening"))
        self.path = None if isinstance(state, Preview) else state
        self.user, self.box = user, self.size  # the box is the model's, and the size the user's
        self.size = tuple(user.unit * side for side in self.box)
        self.frame = Frame.of(user).after(Frame.filling(self.shape, self.box))

    def option(self, name: str) -> str | None:
        """As the run stored it."""
        found = re.search(rf"^-{name}[ \t]+(.*)", self.options, re.I | re.M)
        return found[1].strip().strip("\"'") if found else None

    def settings(self, *names: str) -> Settings:
        """These of the run's options, with its own copies of the files, and its grid."""
        assert self.path
        folder = (
            self.path.parent.parent if self.path.parent.name == "snapshots" else self.path.parent
        )
        stored = from_lines(self.options.splitlines(), str(self.path))
        entries = [each for each in stored if each.name in names]
        moved = in_folder(entries, folder / "options.opts", lambda task: task(), lambda doubt: None)
        return Settings(**parse(moved)[0], N=self.shape[::-1], size=self.box)

    @property
    def is_reticulate(self) -> bool:
        return self.option("fluctuation_model") == "gaussian"

    @property
    def inlet_points(self) -> np.ndarray | None:
        """Those of the run's -inlet, unless that is a file or has a stalk."""
        try:
            return np.array(values.inlet_points(self.option("inlet") or ""), float)
        except ValueError:
            return None

    def read(self, box: Box, *names: str) -> np.ndarray:
        """A stack of the mask and these fields, which are 0 outside the domain."""
        stack, names = np.empty(0), names if self.has_pressure else ("modulus",)
        with self._opened() as select:
            for part in tiles(box):
                cells, shape = select(part), shape_of(part)
                layers = [
                    each
                    for name in names
                    for each in self._in_users_units(name, cells(name)).reshape(-1, *shape)
                ]
                stack = stack if stack.size else np.zeros((1 + len(layers), *shape_of(box)))
                for target, layer in zip(stack, [1.0, *layers], strict=True):
                    np.copyto(target[within(part, box)], layer, where=cells("mask"))
        return stack

    def _in_users_units(self, name: str, field: np.ndarray) -> np.ndarray:
        """So that a vein's flux and conductance, like the pressure, do not depend on -frame."""
        power = {"flux": 1 - len(self.size), "conductivity": 2 - len(self.size)}.get(name, 0)
        return field if self.user.unit**power == 1 else field * self.user.unit**power

    @contextmanager
    def _opened(self) -> Iterator[Callable[[Box], Callable[[str], Any]]]:
        if isinstance(self._state, Preview):
            yield lambda box: lambda name: getattr(self._state, name)[..., *box]
        else:
            with open_fields(self._state) as file:
                yield lambda box: Selection(file, box).__getattribute__


def _what_it_lacks(name: str, has_pressure: bool, coarsening: int | None) -> list[str]:
    doubts = [
        f"{name} lacks the pressure (-snapshot_content modulus), so its veins have no flux, flow "
        "or conductance."
    ] * (not has_pressure)
    return doubts + [
        f"{name} holds means of {coarsening} cells each way (-snapshot_coarsen), so thin veins "
        "are wider or lost. final.h5 has them all."
    ] * bool(coarsening)


@dataclass(frozen=True, eq=False)
class Tracing:
    """The veins in a picture or a scan, as a field that has neither a pressure nor a conductivity.

    Its modulus is (levels − background)·gain. Those two and `mask` may be coarser than `levels`.
    """

    kind: Literal["mask", "soft mask", "photo"]
    levels: np.ndarray  # indexed [y, x] or [z, y, x]
    background: np.ndarray
    gain: np.ndarray
    mask: np.ndarray
    frame: Frame
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    shows_blade: bool = False  # whether `mask` is the blade

    model = time = None
    has_pressure = is_reticulate = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.levels.shape

    @property
    def size(self) -> tuple[float, ...]:
        return tuple((np.linalg.norm(self.frame.matrix, axis=0) * self.shape[::-1]).tolist())

    def read(self, box: Box, *names: str) -> np.ndarray:
        """A stack of the mask and the modulus."""
        stack = np.empty((2, *shape_of(box)))
        stack[0] = self._enlarged(self.mask, box, order=0)
        stack[1] = self.levels[box]
        stack[1] -= self._enlarged(self.background, box)
        stack[1] *= self._enlarged(self.gain, box) * stack[0]
        return stack.clip(0, out=stack)

    def _enlarged(self, coarse: np.ndarray, box: Box, order: int = 1) -> np.ndarray:
        if coarse.size == 1:
            return coarse
        if coarse.shape == self.shape:
            return coarse[box]
        scale = np.divide(coarse.shape, self.shape)
        offset = (corner_of(box) + 0.5) * scale - 0.5
        if order == 0:
            lines = zip(offset, scale, shape_of(box), strict=True)
            return coarse[
                np.ix_(*((at + 0.5 + step * np.arange(n)).astype(int) for at, step, n in lines))
            ]
        return ndimage.affine_transform(
            coarse, np.diag(scale), offset, shape_of(box), float, 1, "nearest"
        )


Source = Fields | Tracing
