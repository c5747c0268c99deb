"""The fields on square pixels, and which of those pixels are vein."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from petscnet.analysis.network.thinning import centre_lines, distance_to_edge
from petscnet.analysis.network.ties import SLACK
from petscnet.analysis.preview import Preview

MAX_SIDE = 1500
_BLUR_PIXELS = 0.6  # evens out single cells, and leaves a vein one cell wide most of its height


class Raster:
    """Pixel [row, column] is the point column + i·row; `position` gives the run's coordinates."""

    def __init__(self, fields: Preview, threshold: float) -> None:
        self.fields = fields = _without_gaps(fields)
        (width, height), (rows, columns) = fields.size, fields.mask.shape
        self._cell = width / columns, height / rows
        self.pixel = max(min(self._cell), max(fields.size) / MAX_SIDE)
        x, y = (np.arange(max(round(side / self.pixel + SLACK), 1)) for side in fields.size)
        # Where the pixels do not fit the rectangle, they are centred in it.
        self._first_pixel = complex(width / self.pixel - x[-1], height / self.pixel - y[-1]) / 2
        pixels = x + 1j * y[:, None]

        modulus = ndimage.gaussian_filter(self.sample(fields.modulus, pixels), _BLUR_PIXELS)
        inside = self.is_inside(pixels)
        # Veins stand out from the median, so a field that has not yet decayed has none.
        background = np.median(modulus[inside]) if inside.any() else 0.0
        self.level = float(background + threshold * modulus.max())
        self.veins = _fill_pinholes(inside & (modulus > self.level)) & inside
        self._radii = distance_to_edge(self.veins)

    def position(self, points: ArrayLike) -> np.ndarray:
        return (np.asarray(points) + self._first_pixel) * self.pixel

    def sample(self, field: np.ndarray, points: ArrayLike) -> np.ndarray:
        """One of `fields`, interpolated. Beyond the rectangle it has the wall's value."""
        at = self.position(np.atleast_1d(points))
        indices = [at.imag / self._cell[1] - 0.5, at.real / self._cell[0] - 0.5]
        return ndimage.map_coordinates(field, indices, order=1, mode="nearest", output=float)

    def is_inside(self, points: ArrayLike) -> np.ndarray:
        at, (width, height) = self.position(points), self.fields.size
        off_centre = np.maximum(abs(at.real / width - 0.5), abs(at.imag / height - 0.5))
        return (off_centre < 0.5 + SLACK) & (self.sample(self.fields.mask, points) > 0.5 - SLACK)

    def radius(self, points: ArrayLike) -> np.ndarray:
        """The distance to the vein's edge, in pixels; 0 off the veins."""
        return _at_nearest_pixel(self._radii, points)


def _at_nearest_pixel(image: np.ndarray, points: ArrayLike) -> np.ndarray:
    """Midway between pixels, the largest of their values."""
    rows, columns = (
        [np.clip(np.rint(index + nudge).astype(int), 0, side - 1) for nudge in (-SLACK, SLACK)]
        for index, side in zip((np.imag(points), np.real(points)), image.shape, strict=True)
    )
    return np.max([image[row, column] for row in rows for column in columns], axis=0)


def _without_gaps(fields: Preview) -> Preview:
    """Outside the domain nothing conducts, and the pressure is that along the wall nearby."""
    known = np.where(fields.mask, fields.pressure, 0.0)
    sums, counts = (
        ndimage.correlate(layer, np.ones((3, 3)), output=float) for layer in (known, fields.mask)
    )
    outside = np.divide(sums, counts, out=np.full_like(sums, known.min()), where=counts > 0)
    return replace(
        fields,
        modulus=np.nan_to_num(fields.modulus),
        conductivity=np.nan_to_num(fields.conductivity),
        flux=np.nan_to_num(fields.flux),
        pressure=np.where(fields.mask, known, outside),
    )


def _fill_pinholes(veins: np.ndarray) -> np.ndarray:
    """A gap narrower than the veins about it is a dip in one vein, and not a loop."""
    if not veins.any():
        return veins
    typical_radius = np.median(_at_nearest_pixel(distance_to_edge(veins), centre_lines(veins)))
    gaps, _ = ndimage.label(np.pad(~veins, 1, constant_values=True))
    is_pinhole = np.bincount(gaps.ravel()) < max(2 * typical_radius**2, 6)
    return veins | is_pinhole[gaps[1:-1, 1:-1]]
