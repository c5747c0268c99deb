"""A field in space as lit vessels inside a faint outline, drawn without a display or a GPU.

Both are surfaces whose triangles are as small as the cells, so painting them from the back to the
front hides what should be hidden.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform
from scipy import ndimage
from skimage.measure import marching_cubes

from petscnet.analysis import vessels
from petscnet.runtime.memory import Array
from petscnet.runtime.resampling import coarsened, resample

_AZIMUTH, _ELEVATION = np.radians([-60, 20])  # of the eye; z points up
_DISTANCE = 6.0  # of the eye, in radii of the scene
_LIGHT = np.array([-0.45, 0.55, 0.7])  # right, up, toward the eye
_GROUND, _GLASS = np.array([0.02, 0.025, 0.05]), np.array([0.5, 0.68, 0.9])
_MARGIN = 2
_OUTLINE_CELLS = 48  # along a side


class _Surface(NamedTuple):
    points: Array  # [vertex, coordinate], x first
    normals: Array
    triangles: np.ndarray


class Scene:
    """`field` is indexed [z, y, x], and NaN outside. `colours` turns its values into RGBA."""

    def __init__(
        self, field: Array, size: tuple[float, ...], colours: Callable[[Array], Array]
    ) -> None:
        inside, spacing = np.isfinite(field), np.divide(size, field.shape[::-1])
        self.faintest = vessels.faintest_shown(field)
        field = np.where(inside, field / self.faintest, 0).astype(np.float32)
        height = vessels.height(field)
        self._vessels = _surface(height, spacing, smoothing=0.7)
        places = (self._vessels.points / spacing - 0.5).T[::-1]
        core = vessels.core_values(field, height > 0, places) * self.faintest
        crowd = ndimage.uniform_filter(height > 0, max(field.shape) // 6 + 1, np.float32)
        shadow = 0.25 * ndimage.map_coordinates(crowd, places, order=1, mode="nearest")
        self._colours = colours(core)[:, :3] * (1 - shadow[:, np.newaxis])

        self._corners = np.array(list(itertools.product(*((0, side) for side in size))), float)
        self._outline, extent = None, self._corners
        if not inside.all() and len((outline := _outline(inside, size)).points):
            self._outline, extent = outline, np.vstack([outline.points, self._vessels.points])
        self._centre = (extent.min(axis=0) + extent.max(axis=0)) / 2
        self._radius = np.linalg.norm(extent - self._centre, axis=1).max()

    def view(self, pixels: int, turned: float = 0) -> Array:
        """A square RGB picture, with its top row first, from `turned` degrees further round."""
        turn = _AZIMUTH + np.radians(turned)
        eye = np.array([np.cos(turn), np.sin(turn), np.tan(_ELEVATION)]) * np.cos(_ELEVATION)
        right = np.array([-np.sin(turn), np.cos(turn), 0])
        camera = np.array([right, np.cross(eye, right), eye]).T

        def project(points: Array) -> tuple[Array, Array]:
            seen = (points - self._centre) @ camera / self._radius
            nearness = seen[:, 2:]
            return pixels * (0.5 + 0.47 * seen[:, :2] / (1 - nearness / _DISTANCE)), nearness

        picture = RendererAgg(pixels, pixels, 72)
        np.asarray(picture.buffer_rgba())[...] = np.append(255 * _GROUND, 255)
        if self._outline:  # like glass, it shows where it is seen edge-on
            rim = 0.06 + 0.45 * (1 - np.abs(self._outline.normals @ eye)) ** 3
            places, colours = project(self._outline.points)[0], _GROUND + np.outer(rim, _GLASS)
            _paint(picture, self._outline.triangles, places, colours, order=rim)
        else:
            for a, b in itertools.combinations(self._corners, 2):
                if np.count_nonzero(a - b) == 1:
                    _draw_line(picture, project(np.array([a, b]))[0], 0.4)
        places, nearness = project(self._vessels.points)
        colours = _lit(self._colours, self._vessels.normals @ camera, nearness)
        a, b, c = (places @ [1, 1j])[self._vessels.triangles.T]
        facing = self._vessels.triangles[((b - a).conj() * (c - a)).imag > 0]
        _paint(picture, facing, places, colours, order=nearness[:, 0])
        _draw_axes(picture, camera[:, :2])
        return np.asarray(picture.buffer_rgba())[..., :3].copy()


def _outline(inside: np.ndarray, size: tuple[float, ...]) -> _Surface:
    shape = coarsened(inside.shape, _OUTLINE_CELLS)
    (filled,) = resample(lambda *tile: 1.0 * inside[np.newaxis, *tile], inside.shape, shape)
    blurred = ndimage.gaussian_filter(filled, 0.6)
    return _surface(blurred - 0.5, np.divide(size, shape[::-1]), smoothing=1.2)


def _surface(height: Array, spacing: Array, smoothing: float) -> _Surface:
    """Where `height` is 0, closed at the walls. The normals point to where it is negative."""
    height = np.pad(height, _MARGIN, constant_values=-0.5).astype(np.float32)
    if height.max() <= 0:
        return _Surface(np.empty((0, 3)), np.empty((0, 3)), np.empty((0, 3), int))
    places, triangles, _, _ = marching_cubes(height, 0)
    for _ in range(3):  # each corner to the mean of its triangles' centres, or the cells would show
        corners, centres = triangles.ravel(), places[triangles].mean(axis=1).repeat(3, axis=0)
        sums = [np.bincount(corners, each, len(places)) for each in centres.T]
        places = np.transpose(sums / np.bincount(corners, minlength=len(places)).clip(1))
    smooth = ndimage.gaussian_filter(height, smoothing)
    slopes = [
        ndimage.map_coordinates(np.gradient(smooth, axis=axis), places.T, order=1)
        for axis in (2, 1, 0)
    ]
    normals = -np.transpose(slopes) / (spacing / spacing.max())
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
    return _Surface((places[:, ::-1] - _MARGIN + 0.5) * spacing, normals, triangles)


def _lit(colours: Array, normals: Array, nearness: Array) -> Array:
    """A lamp over the left shoulder, its highlight, and a haze that dims what is far."""
    halfway = _LIGHT + np.array([0, 0, 1])
    diffuse = (normals @ _LIGHT).clip(0)[:, np.newaxis]
    gloss = (normals @ halfway / np.linalg.norm(halfway)).clip(0)[:, np.newaxis] ** 30
    haze = (0.15 - 0.55 * nearness).clip(0, 1)
    return (1 - haze) * (colours * (0.45 + 0.8 * diffuse) + 0.35 * gloss) + haze * _GROUND


def _paint(
    picture: RendererAgg, triangles: np.ndarray, places: Array, colours: Array, order: Array
) -> None:
    """The triangle with the highest `order` comes out on top."""
    if len(triangles):
        triangles = triangles[np.argsort(order[triangles].sum(axis=1))]
        opaque = np.insert(colours.clip(0, 1), 3, 1.0, axis=1)
        picture.draw_gouraud_triangles(
            picture.new_gc(), places[triangles], opaque[triangles], IdentityTransform()
        )


def _draw_axes(picture: RendererAgg, directions: Array) -> None:
    side, pen = picture.width, picture.new_gc()
    origin, font = np.full(2, 0.095 * side), FontProperties(size=0.03 * side, style="italic")
    pen.set_foreground(tuple(_GLASS))
    for name, direction in zip("xyz", directions, strict=True):
        _draw_line(picture, np.array([origin, origin + 0.055 * side * direction]), 1.0)
        x, y = origin + side * (0.075 * direction - 0.008)
        picture.draw_text(pen, x, side - y, name, font, 0)


def _draw_line(picture: RendererAgg, ends: Array, brightness: float) -> None:
    pen = picture.new_gc()
    pen.set_foreground(tuple(brightness * _GLASS))
    pen.set_linewidth(picture.width / 500)
    picture.draw_path(pen, Path(ends), IdentityTransform())
