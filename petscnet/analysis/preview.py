"""A fields file of any size, averaged down to what a picture needs, in bounded memory."""

from dataclasses import dataclass
from itertools import product
from math import ceil
from pathlib import Path

import h5py
import numpy as np

from petscnet.store.layout import open_fields, stored_model

_TILE_SIDE = 512


@dataclass(frozen=True)
class Preview:
    """Means over blocks of cells, indexed [y, x] and NaN outside the domain.

    The modulus and the flux are taken on the run's own grid and averaged afterwards: a mean of m
    or a difference of mean pressures would lose every vein that is thinner than a block.
    """

    model: str
    time: float
    size: tuple[float, ...]
    modulus: np.ndarray
    conductivity: np.ndarray  # C11, C12 and C22 along the first axis
    pressure: np.ndarray
    flux: np.ndarray  # |C∇p|
    mask: np.ndarray  # true where half a block or more is inside the domain


def read_preview(path: Path | str, max_side: int = 1200) -> Preview:
    """Read a fields file, coarsened until neither side has more than `max_side` cells."""
    with open_fields(Path(path)) as file:
        model, time = str(file.attrs["model"]), float(file.attrs["time"])
        width, height = (float(side) for side in file.attrs["size"])
        ny, nx = file["pressure"].shape
        row_block, column_block = _block_of_cell(ny, max_side), _block_of_cell(nx, max_side)
        sums = np.zeros((7, row_block[-1] + 1, column_block[-1] + 1))
        for y, x in product(range(0, ny, _TILE_SIDE), range(0, nx, _TILE_SIDE)):
            rows, columns = slice(y, min(y + _TILE_SIDE, ny)), slice(x, min(x + _TILE_SIDE, nx))
            layers = _read_tile(file, rows, columns, (width / nx, height / ny))
            _add_to_blocks(sums, layers, row_block[rows], column_block[columns])

    inside_cells, means = sums[0], sums[1:]
    mask = 2 * inside_cells >= np.outer(np.bincount(row_block), np.bincount(column_block))
    means /= np.where(mask, inside_cells, np.nan)
    modulus, pressure, flux = means[:3]
    return Preview(model, time, (width, height), modulus, means[3:], pressure, flux, mask)


def _block_of_cell(cells: int, max_blocks: int) -> np.ndarray:
    """Blocks that differ by one cell at most, so that a prime N is not distorted."""
    blocks = ceil(cells / ceil(cells / max_blocks))
    return (2 * np.arange(cells) + 1) * blocks // (2 * cells)


def _add_to_blocks(
    sums: np.ndarray, layers: np.ndarray, row_block: np.ndarray, column_block: np.ndarray
) -> None:
    rows, row_starts = np.unique(row_block, return_index=True)
    columns, column_starts = np.unique(column_block, return_index=True)
    summed = np.add.reduceat(np.add.reduceat(layers, column_starts, axis=2), row_starts, axis=1)
    sums[:, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] += summed


def _read_tile(
    file: h5py.File, rows: slice, columns: slice, spacing: tuple[float, ...]
) -> np.ndarray:
    """The layers inside, modulus, pressure, flux, C11, C12 and C22; all zero outside the domain."""
    model = stored_model(file)
    u = np.array([file[name][rows, columns] for name in model.components])
    modulus, (c11, c12, c22) = model.modulus(u), model.conductivity(u)

    pressure = _read_with_halo(file["pressure"], rows, columns)
    inside = np.ones(pressure.shape, dtype=bool)
    if "mask" in file:
        inside = _read_with_halo(file["mask"], rows, columns) != 0
    p_x = _difference_along_rows(pressure, inside) / spacing[0]
    p_y = _difference_along_rows(pressure.T, inside.T).T / spacing[1]
    flux = np.sqrt((c11 * p_x + c12 * p_y) ** 2 + (c12 * p_x + c22 * p_y) ** 2)

    inside, pressure = inside[1:-1, 1:-1], pressure[1:-1, 1:-1]
    return np.where(inside, [inside, modulus, pressure, flux, c11, c12, c22], 0.0)


def _read_with_halo(dataset: h5py.Dataset, rows: slice, columns: slice) -> np.ndarray:
    """A tile and one more cell all round, mirrored where the rectangle ends."""
    ny, nx = dataset.shape
    tile = dataset[
        max(rows.start - 1, 0) : rows.stop + 1, max(columns.start - 1, 0) : columns.stop + 1
    ]
    missing = [[rows.start == 0, rows.stop == ny], [columns.start == 0, columns.stop == nx]]
    return np.pad(tile, np.array(missing, dtype=int), mode="edge")


def _difference_along_rows(pressure: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The central difference, with the pressure mirrored at a wall as the solver has it."""
    centre = pressure[1:-1, 1:-1]
    ahead = np.where(inside[1:-1, 2:], pressure[1:-1, 2:], centre)
    behind = np.where(inside[1:-1, :-2], pressure[1:-1, :-2], centre)
    return (ahead - behind) / 2
