"""A source on square pixels, or cubic ones, as fine as its finest cells. It is never held whole."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from petscnet.analysis.network import tiles
from petscnet.analysis.network.frames import Frame, Region
from petscnet.analysis.network.sources import Source, Tracing
from petscnet.analysis.network.ties import SLACK
from petscnet.runtime.jit import Places, Plane, kernel
from petscnet.runtime.mpi import MPI
from petscnet.runtime.resampling import Box, add_up, coarsened, share_of

OVERVIEW_SIDE = 1500
_OVERVIEW_VOXELS = 200**3
_BLUR_PIXELS = 0.6  # evens out single cells, and leaves a vein one cell wide most of its height
_BLUR_REACH = 2
_SURVEYED_PIXELS = 1 << 22


@dataclass(frozen=True, eq=False)
class Overview:
    """Means over blocks of cells, for pictures and for what varies slowly. NaN outside."""

    model: str | None
    time: float | None
    size: tuple[float, ...]
    modulus: np.ndarray
    pressure: np.ndarray | None
    region: Region

    @cached_property
    def mask(self) -> np.ndarray:
        return self.region.shares > 0.5 - SLACK

    @property
    def centre(self) -> np.ndarray:
        return self.region.frame.position((np.array(self.modulus.shape[::-1]) - 1) / 2)


class Raster:
    """Pixel [k, j, i] is the point (i, j, k). What reads the whole source is collective."""

    def __init__(self, source: Source, comm: MPI.Comm = MPI.COMM_SELF) -> None:
        self.source, self.comm, size = source, comm, np.array(source.size)
        self.dimension, self.is_picture = len(size), isinstance(source, Tracing)
        cell = size / source.shape[::-1]
        self.pixel = float(cell.min())
        self._sides = size / self.pixel
        counts = np.maximum(np.rint(self._sides + SLACK), 1).astype(int)
        self.shape = tuple(counts[::-1].tolist())
        # Where the pixels do not fit the rectangle, they are centred in it.
        self.centre = (counts - 1) / 2
        scale = self.pixel / cell
        self._cells = Frame(np.diag(scale), (size / cell - 1) / 2 - self.centre * scale)
        self._is_on_cells = self.shape == source.shape and np.allclose(scale, 1, 0, SLACK)
        self.frame = source.frame.after(self._cells)

    def window(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Which of these pixels are inside, and their modulus: blurred, unless this is a mask."""
        if isinstance(self.source, Tracing) and self.source.kind != "photo":
            inside, modulus = self._on_pixels(box)
            return inside > 0.5, modulus
        wider, part = tiles.with_halo(box, _BLUR_REACH, self.shape)
        inside, modulus = self._on_pixels(wider)
        return inside[part] > 0.5 - SLACK, blurred(modulus)[part]

    @cached_property
    def survey(self) -> tuple[float, np.ndarray]:
        """The peak of the modulus, and its values on a lattice of the pixels inside."""
        step = math.ceil((math.prod(self.shape) / _SURVEYED_PIXELS) ** (1 / self.dimension))

        def survey(tile: Box) -> tuple[float, np.ndarray]:
            inside, modulus = self.window(tile)
            lattice = tuple(slice(-part.start % step, None, step) for part in tile)
            return float(modulus.max()), modulus[lattice][inside[lattice]]

        peaks, values = zip(
            *tiles.shared_out(self.comm, survey, tiles.tiles_of(self.shape)), strict=True
        )
        return float(np.max(peaks)), np.concatenate(values)

    @cached_property
    def overview(self) -> Overview:
        source, shape = self.source, overview_shape(self.source.shape)

        def share(tile: Box) -> tuple[Box, np.ndarray]:
            stack = source.read(tile, "modulus", "pressure")
            return (
                (tile, stack)
                if shape == source.shape
                else share_of(stack, tile, source.shape, shape)
            )

        shares, *sums = add_up(
            tiles.shared_out(self.comm, share, tiles.tiles_of(source.shape)), shape
        )
        modulus, *pressure = (
            each / np.where(shares > 0.5 - SLACK, shares, np.nan) for each in sums
        )
        region = Region(shares.copy(), source.frame.coarsened(source.shape, shape))
        return Overview(
            source.model, source.time, source.size, modulus, next(iter(pressure), None), region
        )

    def sample(self, points: np.ndarray, *names: str) -> np.ndarray:
        """A stack of the mask and these fields, interpolated. Beyond a wall they are as on it.

        It reads all that lies between the points, so they should be one of `tiles.batches`.
        """
        last = np.array(self.source.shape[::-1]) - 1
        cells = self._cells.position(points.reshape(-1, self.dimension)).clip(0, last)
        values = np.empty(0)
        for group in tiles.by_tile(cells):
            near = cells[group]
            low = np.array([int(along.min()) for along in near.T])
            high = np.minimum([int(along.max()) + 1 for along in near.T], last) + 1
            stack = self.source.read(tuple(map(slice, low[::-1], high[::-1])), *names)
            found = np.zeros((len(stack), len(group)))
            _interpolate(stack.reshape(len(stack), -1), high - low, near - low, found)
            values = values if values.size else np.empty((len(stack), len(cells)))
            values[:, group] = found
        return values.reshape(-1, *points.shape[:-1])

    def is_inside(self, points: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """`mask` is its sample at these points."""
        inside = mask > 0.5 - SLACK
        for axis, (centre, side) in enumerate(zip(self.centre, self._sides, strict=True)):
            inside &= abs(points[..., axis] - centre) < (0.5 + SLACK) * side
        return inside

    def pressure(self, points: np.ndarray) -> np.ndarray:
        """Of the cells inside alone, and 0 without any. Collective."""
        groups, pressure = tiles.batches(points, len(points)), np.zeros(len(points))
        found = tiles.shared_out(self.comm, lambda at: self.sample(points[at], "pressure"), groups)
        for group, (weight, values) in zip(groups, found, strict=True):
            pressure[group] = values / np.maximum(weight, SLACK)
        return pressure

    def rough_pressure(self, points: np.ndarray) -> np.ndarray:
        """The same from the overview, which is quick; 0 if the source has none."""
        if not self.source.has_pressure:
            return np.zeros(len(points))
        stack, frame = self._rough_pressure
        shape, found = np.array(self.overview.mask.shape[::-1]), np.zeros((2, len(points)))
        _interpolate(stack, shape, frame.position(points).clip(0, shape - 1), found)
        return found[1] / np.maximum(found[0], SLACK)

    @cached_property
    def _rough_pressure(self) -> tuple[np.ndarray, Frame]:
        overview = self.overview
        assert overview.pressure is not None
        stack = np.array([overview.mask, np.nan_to_num(overview.pressure)]).reshape(2, -1)
        return stack, Frame.filling(self.source.shape, overview.mask.shape[::-1], -0.5).after(
            self._cells
        )

    def _on_pixels(self, box: Box) -> np.ndarray:
        if self._is_on_cells:
            return self.source.read(box, "modulus")
        scale, shape = np.diag(self._cells.matrix)[::-1], tiles.shape_of(box)
        first, last = self._cells.position(tiles.corner_of(box)[::-1])[::-1], self.source.shape
        low = first.astype(int).clip(0, np.subtract(last, 1))
        high = (first + scale * shape).astype(int).clip(0, np.subtract(last, 2).clip(0)) + 2
        stack = self.source.read(tuple(map(slice, low, np.minimum(high, last))), "modulus")
        move = np.diag(scale), first - low, shape
        return np.array(
            [ndimage.affine_transform(each, *move, float, 1, "nearest") for each in stack]
        )


def overview_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    most = OVERVIEW_SIDE
    while math.prod(coarsened(shape, most)) > _OVERVIEW_VOXELS:
        most -= 1
    return coarsened(shape, most)


def blurred(modulus: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(modulus, _BLUR_PIXELS, output=float, radius=_BLUR_REACH)


@kernel
def _interpolate(stack: Plane, counts: Places, points: Plane, found: Plane) -> None:
    """Add to found[layer, point] the linear interpolant. SciPy would take a layer at a time."""
    for n in range(len(points)):
        for corner in range(1 << len(counts)):
            weight, cell, stride = 1.0, 0, 1
            for axis in range(len(counts)):
                low, is_high = int(points[n, axis]), corner >> axis & 1
                beyond = points[n, axis] - low
                weight *= beyond if is_high else 1 - beyond
                cell += stride * min(low + is_high, counts[axis] - 1)
                stride *= counts[axis]
            for layer in range(len(stack)):
                found[layer, n] += weight * stack[layer, cell]
