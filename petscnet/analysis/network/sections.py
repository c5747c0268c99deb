"""Width, conductivity and flux, from cuts across the veins."""

from itertools import combinations_with_replacement

import numpy as np

from petscnet.analysis.network import paths
from petscnet.analysis.network.raster import Raster, Tracing

_MAX_CUTS = {2: 36, 3: 12}  # by dimension
_SAMPLES_PER_RAY = 32
_CUTS_AT_ONCE = 500


def cut_across(
    raster: Raster, lines: list[np.ndarray], end_radii: list[tuple[float, float]]
) -> list[np.ndarray]:
    """For each line, rows with a value for each cut, in the order of the path and the run's units.

    They are the width, where the modulus is above half its height in the cut; and unless this is
    a picture, the integrals of t·C t, with t the vein's direction, and of |C∇p|.
    """
    if not lines:
        return []
    cuts = [_cuts(line, radii) for line, radii in zip(lines, end_radii, strict=True)]
    fields, every = raster.fields, np.concatenate(cuts)
    layers = [] if isinstance(fields, Tracing) else [fields.flux, *fields.conductivity]
    layers = [raster.filled(layer) for layer in layers]
    values = [
        _integrate(raster, layers, *batch.swapaxes(0, 1))
        for batch in np.split(every, range(_CUTS_AT_ONCE, len(every), _CUTS_AT_ONCE))
    ]
    return np.split(np.hstack(values), np.cumsum([len(each) for each in cuts[:-1]], dtype=int), 1)


def _cuts(path: np.ndarray, end_radii: tuple[float, float]) -> np.ndarray:
    """Centres and tangents, clear of the ends: close to a junction a cut takes in other veins."""
    last = len(path) - 1
    head, tail = (min(round(2 * radius), last // 3) for radius in end_radii)
    at, most = np.arange(head, last - tail + 1), _MAX_CUTS[path.shape[1]]
    if len(at) > most:
        at = at[np.linspace(0, len(at) - 1, most).round().astype(int)]
    return np.stack([path[at], path[np.minimum(at + 1, last)] - path[np.maximum(at - 1, 0)]], 1)


def _integrate(
    raster: Raster, layers: list[np.ndarray], centres: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Along rays from each centre, in arrays indexed [cut, ray, sample]."""
    tangents = paths.unit(steps)
    rays = paths.rays_across(tangents)
    # Twice the radius takes in the skirts of a faint vein, which lie below the threshold.
    spacing = (2 * raster.radius(centres)[:, None, None] + 1) / _SAMPLES_PER_RAY
    distances = spacing * (np.arange(_SAMPLES_PER_RAY) + 0.5)
    points = centres[:, None, None] + rays[:, :, None] * distances[..., None]

    in_a_vein = raster.radius(points) > 0
    has_left = np.logical_or.accumulate(~in_a_vein, axis=-1)
    counts = raster.is_inside(points) & ~np.logical_or.accumulate(has_left & in_a_vein, axis=-1)
    weights = counts * spacing * raster.pixel
    if raster.dimension == 3:
        weights *= 2 * np.pi / rays.shape[1] * distances * raster.pixel

    def integral(values: np.ndarray) -> np.ndarray:
        return (values * weights).sum(axis=(1, 2))

    modulus = raster.sample(raster.modulus, points)
    half = (modulus * counts).max(axis=(1, 2), keepdims=True) / 2
    # A sample in which the modulus passes that level counts in part.
    slope = np.maximum(abs(np.gradient(modulus, axis=-1)), 1e-6 * half + np.finfo(float).tiny)
    core = integral(np.clip(0.5 + np.clip(modulus - half, -slope, slope) / slope, 0, 1))
    width = core if raster.dimension == 2 else 2 * np.sqrt(core / np.pi)
    if not layers:
        return width[None]
    flux, *entries = (integral(raster.sample(layer, points)) for layer in layers)
    pairs = combinations_with_replacement(range(raster.dimension), 2)
    conductivity = sum(
        (1 if i == j else 2) * tangents[:, i] * tangents[:, j] * entry
        for (i, j), entry in zip(pairs, entries, strict=True)
    )
    return np.array([width, conductivity, flux])
