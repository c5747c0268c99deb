"""The fields on square pixels, or cubic ones, and which of those are vein."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from petscnet.analysis.network.ties import SLACK
from petscnet.analysis.preview import Preview

MAX_SIDE = 1500
_MAX_VOXELS = 256**3
_BLUR_PIXELS = 0.6  # evens out single cells, and leaves a vein one cell wide most of its height


@dataclass(frozen=True)
class Tracing:
    """The veins in a picture, as a field that has neither a pressure nor a conductivity."""

    corner: tuple[float, ...]  # the lower left one, in the run's frame
    size: tuple[float, ...]
    modulus: np.ndarray  # how far a pixel stands out from its background, indexed [y, x]
    mask: np.ndarray
    notes: list[str]


Fields = Preview | Tracing


def most_pixels(size: tuple[float, ...]) -> int:
    """Along the longest side. A long, thin box may have more than a cube."""
    if len(size) == 2:
        return MAX_SIDE
    return min(round(np.cbrt(_MAX_VOXELS / np.prod(np.divide(size, max(size))))), MAX_SIDE)


def corner_of(fields: Fields) -> np.ndarray:
    return np.array(fields.corner) if isinstance(fields, Tracing) else np.zeros(len(fields.size))


class Raster:
    """Pixel [k, j, i] is the point (i, j, k); `position` gives the run's coordinates."""

    def __init__(self, fields: Fields, threshold: float) -> None:
        self.fields, size = fields, np.array(fields.size)
        self.dimension = len(size)
        cell = size / fields.mask.shape[::-1]
        self.pixel = float(max(cell.min(), size.max() / most_pixels(fields.size)))
        self._sides = size / self.pixel
        counts = np.maximum(np.rint(self._sides + SLACK), 1).astype(int)
        self.shape = tuple(counts[::-1])
        # Where the pixels do not fit the rectangle, they are centred in it.
        self.centre = (counts - 1) / 2
        self._middle = corner_of(fields) + size / 2
        self._to_cells = self.pixel / cell
        self._first_cell = (size / cell - 1) / 2 - self.centre * self._to_cells

        self.modulus = self.filled(fields.modulus)
        self.inside = self.on_pixels(fields.mask) > 0.5 - SLACK
        modulus = blurred(self.on_pixels(self.modulus))
        # Veins stand out from the median, so a field that has not yet decayed has none.
        background = np.median(modulus[self.inside]) if self.inside.any() else 0.0
        self.level = float(background + threshold * modulus.max())
        veins = self.inside & (modulus > self.level)
        if isinstance(fields, Tracing):  # what is faint throughout is a stain, or the paper's grain
            clear = min(2 * self.level - background, (self.level + modulus.max()) / 2)
            pieces, _ = ndimage.label(veins, np.ones((3, 3)))
            veins &= np.isin(pieces, pieces[modulus > clear])
        self.veins = _fill_pinholes(veins) & self.inside

    @cached_property
    def radii(self) -> np.ndarray:
        return distance_to_edge(self.veins)

    def position(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) * self.pixel + self._middle

    def point(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self._middle) / self.pixel + self.centre

    def filled(self, field: np.ndarray) -> np.ndarray:
        """With 0 outside the domain, where nothing conducts."""
        return field if self.fields.mask.all() else np.where(self.fields.mask, field, 0.0)

    def sample(self, field: np.ndarray, points: np.ndarray) -> np.ndarray:
        """A field on the cells, interpolated. Beyond the rectangle it has the wall's value."""
        cells = (np.atleast_2d(points) * self._to_cells + self._first_cell).T[::-1]
        return ndimage.map_coordinates(field, cells, order=1, mode="nearest", output=float).T

    def on_pixels(self, field: np.ndarray) -> np.ndarray:
        scale, offset = self._to_cells[::-1], self._first_cell[::-1]
        if field.shape == self.shape and np.allclose(scale, 1, rtol=0, atol=SLACK):
            return field
        return ndimage.affine_transform(
            field, np.diag(scale), offset, self.shape, float, 1, "nearest"
        )

    def pressure(self, points: np.ndarray) -> np.ndarray:
        """Of the cells inside alone; 0 without any, and in a picture."""
        weight = self.sample(self.fields.mask, points)
        if isinstance(self.fields, Tracing):
            return 0 * weight
        return self.sample(self._pressure, points) / np.maximum(weight, SLACK)

    @cached_property
    def _pressure(self) -> np.ndarray:
        assert isinstance(self.fields, Preview)
        return self.filled(self.fields.pressure)

    def is_inside(self, points: np.ndarray) -> np.ndarray:
        inside = (abs(points - self.centre) < (0.5 + SLACK) * self._sides).all(axis=-1)
        if self.modulus is self.fields.modulus:  # there is no mask
            return inside
        return inside & (self.sample(self.fields.mask, points) > 0.5 - SLACK)

    def radius(self, points: np.ndarray) -> np.ndarray:
        """The distance to the vein's edge, in pixels; 0 off the veins.

        That of the nearest pixel, and midway between pixels the largest of theirs.
        """
        flat = points.reshape(-1, self.dimension).T[::-1]
        low, high = ((flat + (0.5 + nudge)).astype(int) for nudge in (-SLACK, SLACK))
        radii = self._radii_at(low)
        if (is_midway := (low != high).any(axis=0)).any():
            choices = product(*zip(low[:, is_midway], high[:, is_midway], strict=True))
            radii[is_midway] = self._radii_at(np.stack(list(choices), axis=1)).max(axis=0)
        return radii.reshape(points.shape[:-1])

    def _radii_at(self, indices: np.ndarray) -> np.ndarray:
        return self.radii.take(np.ravel_multi_index(tuple(indices), self.shape, mode="clip"))


def blurred(modulus: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(modulus, _BLUR_PIXELS, output=float)


def distance_to_edge(veins: np.ndarray) -> np.ndarray:
    """Veins fill little of a box, so asking from them alone beats the usual transform."""
    padded, distances = np.pad(veins, 1), np.zeros(veins.shape)
    shore = np.argwhere(ndimage.binary_dilation(padded) & ~padded) - 1
    distances[veins] = KDTree(shore).query(np.argwhere(veins))[0]
    return distances


def _fill_pinholes(veins: np.ndarray) -> np.ndarray:
    """A gap narrower than the veins about it is a dip in one vein, and not a loop."""
    if not veins.any():
        return veins
    padded = np.pad(veins, 1)
    # The veins' volume over their surface, which the grid's steps make larger, gives a mean radius.
    faces = sum(np.count_nonzero(np.diff(padded, axis=axis)) for axis in range(veins.ndim))
    radius = {2: 4 / np.pi, 3: 3}[veins.ndim] * veins.sum() / faces
    filled, steps = padded.copy(), abs(np.indices((3,) * veins.ndim) - 1)
    for plane in combinations(steps, 2):
        in_plane = (sum(plane) <= 1) & (sum(plane) == steps.sum(axis=0))
        gaps, _ = ndimage.label(~padded, in_plane)
        filled |= (np.bincount(gaps.ravel()) < max(2 * radius**2, 6))[gaps]
    if veins.ndim == 3:  # no loop goes around a cavity, however large
        filled = ndimage.label(~filled)[0] != 1
    return filled[(slice(1, -1),) * veins.ndim]
