"""The blade that a real network supplies, where nothing but its veins shows it."""

import numpy as np
from scipy import ndimage
from skimage.morphology import convex_hull_image

from petscnet.analysis.network.bitmap import Bitmap
from petscnet.analysis.network.frames import Region
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.sources import Tracing
from petscnet.runtime.resampling import coarsened

_HULL_VOXELS = 64  # along a side
_SPECK = 0.01  # of the largest piece
_ENCLOSED = 0.5  # of the convex hull: veins that enclose less are a tree


def blade_of_picture(raster: Raster, veins: Bitmap) -> Region:
    region = raster.overview.region
    assert isinstance(raster.source, Tracing)
    if raster.source.shows_blade:
        return region
    if raster.dimension == 3:  # a tree encloses nothing, so it is the convex hull
        shape = coarsened(veins.shape, _HULL_VOXELS)
        hull = convex_hull_image(veins.shares(shape) > 0)
        return Region(1.0 * hull, raster.frame.coarsened(veins.shape, shape))
    return Region(blade_around(veins.shares(region.shares.shape) > 0) * region.shares, region.frame)


def blade_around(veins: np.ndarray) -> np.ndarray:
    """What the veins enclose, once the gaps that are no wider than their largest areole are closed.

    For a tree, it is the convex hull. Without veins, it is everything.
    """
    if not veins.any():
        return ~veins
    pieces, _ = ndimage.label(veins, np.ones((3, 3)))
    sizes = np.bincount(pieces[veins])
    main = (sizes >= _SPECK * sizes.max())[pieces]
    hull, enclosed = convex_hull_image(main), _filled(main)
    if enclosed.sum() < _ENCLOSED * hull.sum():
        return hull
    radius = ndimage.distance_transform_edt(enclosed & ~main).max()
    margin = int(radius) + 2
    near = _filled(ndimage.distance_transform_edt(~np.pad(veins & hull, margin)) <= radius)
    closed = ndimage.distance_transform_edt(near)[margin:-margin, margin:-margin] > radius
    return (closed | enclosed) & hull


def _filled(shape: np.ndarray) -> np.ndarray:
    return (ndimage.label(~np.pad(shape, 1))[0] != 1)[1:-1, 1:-1]
