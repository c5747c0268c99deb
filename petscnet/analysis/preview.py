"""A fields file of any size, averaged down to what a picture needs, in bounded memory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from petscnet.analysis.selection import Selection
from petscnet.runtime.resampling import coarsened, for_picture, resample
from petscnet.settings.frame import UserFrame
from petscnet.store.layout import open_fields, stored_shape


@dataclass(frozen=True)
class Preview:
    """Means over blocks of cells, indexed [y, x] or [z, y, x], and NaN outside the domain.

    The modulus and the flux are taken on the run's own grid and averaged afterwards: a mean of m
    or a difference of mean pressures would lose every vein that is thinner than a block.
    """

    model: str
    time: float
    size: tuple[float, ...]
    modulus: np.ndarray
    conductivity: np.ndarray  # the upper triangle of C, along the first axis
    pressure: np.ndarray
    flux: np.ndarray  # |C∇p|
    mask: np.ndarray  # true where half a block or more is inside the domain
    note: str = ""  # see `note_on`


@dataclass(frozen=True)
class Coarse:
    """One field of a `Preview`."""

    model: str
    time: float
    size: tuple[float, ...]
    values: np.ndarray
    note: str = ""
    growth: float = 1.0
    frame: UserFrame | None = None


def read_preview(path: Path | str, max_side: int = 1200) -> Preview:
    """Read a fields file, coarsened until no side has more than `max_side` cells."""
    with open_fields(Path(path)) as file:
        shape = coarsened(stored_shape(file), max_side)
        means, mask = _means(
            file, shape, lambda a: [a.modulus, a.pressure, a.flux, *a.conductivity]
        )
        return Preview(
            *_about(file), means[0], means[3:], means[1], means[2], mask, note_on(file.attrs)
        )


def read_coarse(path: Path | str, name: str = "modulus", max_side: int = 1200) -> Coarse:
    """Read the modulus or the flux alone, as fine as a picture needs it."""
    with open_fields(Path(path)) as file:
        shape = for_picture(stored_shape(file), max_side)
        means, _ = _means(file, shape, lambda cells: [getattr(cells, name)])
        growth, frame = file.attrs.get("growth", 1.0), UserFrame.stored_in(file.attrs)
        return Coarse(*_about(file), means[0], note_on(file.attrs), growth, frame)


def note_on(attributes: Mapping[str, Any]) -> str:
    """What a picture's title says of a state, after its time."""
    note = " (the clock is off)" * ("clock_off_since" in attributes)
    return note + (f", $L$ = {attributes['growth']:.3g}" if "growth" in attributes else "")


def means_inside(averages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From a coarsened mask, and fields that were 0 outside it: their means, and the new mask."""
    mask = averages[0] > 0.5 - 1e-9
    averages[1:] /= np.where(mask, averages[0], np.nan)
    return averages[1:], mask


def _means(
    file: h5py.File, shape: tuple[int, ...], layers: Callable[[Selection], Sequence[np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    def read(*tile: slice) -> np.ndarray:
        cells = Selection(file, tile)
        return np.where(cells.mask, [cells.mask, *layers(cells)], 0.0)

    return means_inside(resample(read, stored_shape(file), shape))


def _about(file: h5py.File) -> tuple[str, float, tuple[float, ...]]:
    about = file.attrs
    return str(about["model"]), float(about["time"]), tuple(map(float, about["size"]))
