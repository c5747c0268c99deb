"""Width, conductivity and flux, from cuts across a vein."""

from typing import NamedTuple

import numpy as np

from petscnet.analysis.network.raster import Raster

_MAX_CUTS = 36
_SAMPLES_PER_SIDE = 120


class Sections(NamedTuple):
    """A value for each cut, in the order of the path and in the run's units."""

    width: np.ndarray  # where the modulus is above half its height in this cut
    conductivity: np.ndarray  # ∫ t·C t dn, with t the vein's direction
    flux: np.ndarray  # ∫ |C∇p| dn


def cut_across(raster: Raster, path: np.ndarray, end_radii: tuple[float, float]) -> Sections:
    cuts = _clear_of_the_ends(len(path), end_radii)
    centres, tangents = path[cuts, None], np.exp(1j * np.angle(np.gradient(path)))[cuts, None]
    # Twice the radius takes in the skirts of a faint vein, which lie below the threshold.
    spacing = (2 * raster.radius(centres) + 1) / _SAMPLES_PER_SIDE
    outward = 1j * tangents * spacing * (np.arange(_SAMPLES_PER_SIDE) + 0.5)
    points = np.stack([centres + outward, centres - outward])  # [side, cut, sample]

    in_a_vein = raster.radius(points) > 0
    has_left = np.logical_or.accumulate(~in_a_vein, axis=-1)
    at_a_neighbour = np.logical_or.accumulate(has_left & in_a_vein, axis=-1)
    weights = (raster.is_inside(points) & ~at_a_neighbour) * spacing * raster.pixel

    fields = raster.fields
    modulus = raster.sample(fields.modulus, points) * (weights > 0)
    c11, c12, c22 = (raster.sample(component, points) for component in fields.conductivity)
    t_x, t_y = tangents.real, tangents.imag
    integrands = [
        modulus >= modulus.max(axis=(0, 2), keepdims=True) / 2,
        c11 * t_x**2 + 2 * c12 * t_x * t_y + c22 * t_y**2,
        raster.sample(fields.flux, points),
    ]
    return Sections(*((integrand * weights).sum(axis=(0, 2)) for integrand in integrands))


def _clear_of_the_ends(points: int, end_radii: tuple[float, float]) -> np.ndarray:
    """Indices into a path. A cut close to a junction would take in the other veins too."""
    head, tail = (min(round(2 * radius), (points - 1) // 3) for radius in end_radii)
    return np.unique(np.linspace(head, points - 1 - tail, _MAX_CUTS).round().astype(int))
