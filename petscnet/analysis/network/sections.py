"""Width, conductivity and flux, from cuts across the veins."""

from itertools import combinations_with_replacement

import numpy as np

from petscnet.analysis.network import paths, tiles
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.segmentation import Veins

_MAX_CUTS = {2: 36, 3: 12}  # by dimension. Even, so that no cut falls midway between two points
_SAMPLES_PER_RAY = 32
_CUTS_AT_ONCE = {2: 2000, 3: 1000}


def cut_across(
    raster: Raster, veins: Veins, lines: list[np.ndarray], end_radii: list[tuple[float, float]]
) -> list[np.ndarray]:
    """For each line, rows with a value for each cut, in the order of the path and the run's units.

    They are the width, where the modulus is above half its height in the cut; and unless this is
    a picture, the integrals of t·C t, with t the vein's direction, and of |C∇p|.
    """
    if not lines:
        return []
    points = np.concatenate(lines)
    owner, at, last = _cuts(np.array([*map(len, lines)]), np.array(end_radii), raster.dimension)
    first = np.cumsum([0, *map(len, lines)])[owner]
    centres = points[first + at]
    steps = points[first + np.minimum(at + 1, last)] - points[first + np.maximum(at - 1, 0)]
    batches = tiles.batches(centres, _CUTS_AT_ONCE[raster.dimension])
    found = tiles.shared_out(
        raster.comm, lambda batch: _integrate(raster, veins, centres[batch], steps[batch]), batches
    )
    values = np.hstack(found)[:, np.concatenate(batches).argsort()]
    return np.split(values, np.flatnonzero(np.diff(owner)) + 1, axis=1)


def _cuts(points: np.ndarray, end_radii: np.ndarray, dimension: int) -> tuple[np.ndarray, ...]:
    """Each cut's line, its point on that, and the line's last point.

    They keep clear of the ends, since close to a junction a cut takes in other veins. Cuts much
    closer than the vein is wide would tell nothing new.
    """
    last = points - 1
    head, tail = np.minimum((2 * end_radii.T).round().astype(int), last // 3)
    span = last - tail - head
    wanted = 2 * np.ceil(span / end_radii.min(axis=1).clip(1) + 0.501).astype(int)
    counts = np.minimum(span + 1, wanted.clip(4, _MAX_CUTS[dimension]))
    owner = np.repeat(np.arange(len(points)), counts)
    number = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
    along = (number * (span / (counts - 1).clip(1))[owner]).round().astype(int)
    return owner, head[owner] + along, last[owner]


def _integrate(raster: Raster, veins: Veins, centres: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Along rays from each centre, in arrays indexed [cut, ray, sample]."""
    tangents = paths.unit(steps)
    rays = paths.rays_across(tangents)
    # Twice the radius takes in the skirts of a faint vein, which lie below the threshold.
    spacing = (2 * veins.bits.radius(centres)[:, None, None] + 1) / _SAMPLES_PER_RAY
    distances = spacing * (np.arange(_SAMPLES_PER_RAY) + 0.5)
    points = centres[:, None, None] + rays[:, :, None] * distances[..., None]
    mask, modulus, *layers = raster.sample(points, "modulus", "flux", "conductivity")

    in_a_vein = veins.bits.has(points)
    has_left = np.logical_or.accumulate(~in_a_vein, axis=-1)
    is_another = has_left & in_a_vein
    if veins.level is None:  # the flank of a strong vein is higher than a faint one beside it
        is_another |= has_left & (modulus > np.minimum.accumulate(modulus, axis=-1))
    counts = raster.is_inside(points, mask) & ~np.logical_or.accumulate(is_another, axis=-1)
    weights = counts * spacing * raster.pixel
    if raster.dimension == 3:
        weights *= 2 * np.pi / rays.shape[1] * distances * raster.pixel

    def integral(values: np.ndarray) -> np.ndarray:
        return np.einsum("crs,crs->c", values, weights)

    half = (modulus * counts).max(axis=(1, 2), keepdims=True) / 2
    # A sample in which the modulus passes that level counts in part.
    slope = np.maximum(abs(np.gradient(modulus, axis=-1)), 1e-6 * half + np.finfo(float).tiny)
    core = integral(np.clip(0.5 + np.clip(modulus - half, -slope, slope) / slope, 0, 1))
    width = core if raster.dimension == 2 else 2 * np.sqrt(core / np.pi)
    if not layers:
        return width[None]
    flux, *entries = map(integral, layers)
    pairs = combinations_with_replacement(range(raster.dimension), 2)
    conductivity = sum(
        (1 if i == j else 2) * tangents[:, i] * tangents[:, j] * entry
        for (i, j), entry in zip(pairs, entries, strict=True)
    )
    return np.array([width, conductivity, flux])
