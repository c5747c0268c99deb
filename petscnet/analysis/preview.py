"""A fields file of any size, averaged down to what a picture needs, in bounded memory."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from petscnet.analysis.selection import Selection
from petscnet.runtime.resampling import coarsened, resample
from petscnet.store.layout import open_fields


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


def read_preview(path: Path | str, max_side: int = 1200) -> Preview:
    """Read a fields file, coarsened until no side has more than `max_side` cells."""
    with open_fields(Path(path)) as file:
        model, time = str(file.attrs["model"]), float(file.attrs["time"])
        size, shape = tuple(map(float, file.attrs["size"])), file["pressure"].shape

        def read(*tile: slice) -> np.ndarray:
            cells = Selection(file, tile)
            layers = [cells.mask, cells.modulus, cells.pressure, cells.flux, *cells.conductivity]
            return np.where(cells.mask, layers, 0.0)

        sums = resample(read, shape, coarsened(shape, max_side))
    means, mask = means_inside(sums)
    modulus, pressure, flux = means[:3]
    return Preview(model, time, size, modulus, means[3:], pressure, flux, mask)


def means_inside(averages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From a coarsened mask, and fields that were 0 outside it: their means, and the new mask."""
    mask = averages[0] > 0.5 - 1e-9
    averages[1:] /= np.where(mask, averages[0], np.nan)
    return averages[1:], mask
