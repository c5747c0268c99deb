"""Veins of any strength, each above half its own height.

A pixel is on a crest if the modulus falls to half of it on two opposite sides, and nowhere as near
rises to twice as much. Around a crest, all that is within a factor of two of its height is vein. So
is the way uphill from there, which carries a faint vein across the flank of a strong one.
"""

from itertools import product

import numpy as np

from petscnet.runtime.jit import Bytes, Indices, Line, Places, Plane, Planes, kernel, subroutine
from petscnet.runtime.resampling import Box

_ROUND_OFF = 1e-9
_SPREAD = 1.5  # half widths: a crest's own level holds a little beyond where it can be told
_TIED = 1e-6  # slopes as near to the steepest are taken too, as a mirrored field would
_LOPSIDED = 4  # a pixel so much nearer to one edge than to the other is on no crest


def veins_around(modulus: np.ndarray, core: Box, faintest: float, reach: int) -> np.ndarray:
    """Of the crests in `core` that are above `faintest`, and fall to half within `reach` pixels."""
    field = np.ascontiguousarray(modulus).reshape((1, *modulus.shape)[-3:])
    layers = (0,) if modulus.ndim == 2 else (-1, 0, 1)
    steps = np.array([step for step in product(layers, (-1, 0, 1), (-1, 0, 1)) if any(step)])
    bounds = np.array([(0, 1), *((part.start, part.stop) for part in core)][-3:])
    lengths = np.linalg.norm(steps, axis=1)
    radii = np.zeros(field.shape)
    _find_crests(field, bounds, steps, lengths, faintest, reach, np.empty((len(steps), 2)), radii)
    veins = np.zeros((len(field) * field.shape[1], field.shape[2]), np.uint8)
    _mark_around(field, _SPREAD * radii, np.ascontiguousarray(np.argwhere(radii)), veins)
    _mark_uphill(field, steps, lengths, np.empty(field.size, np.int64), veins)
    return veins.reshape(modulus.shape).view(bool)


@subroutine
def _at(field: Planes, z: int, y: int, x: int) -> float:
    is_in = 0 <= z < field.shape[0] and 0 <= y < field.shape[1] and 0 <= x < field.shape[2]
    return field[z, y, x] if is_in else 0.0


@subroutine
def _half_width(
    field: Planes, z: int, y: int, x: int, steps: Indices, lengths: Line, reach: int, rays: Plane
) -> float:
    """Across the crest at this pixel, or 0 if there is none. Opposite steps mirror each other.

    All rays advance together. Each has in `rays` the steps after which it fell to half (0 as long
    as it has not, −1 once it rose), and those for which it stayed level.
    """
    height, last = field[z, y, x], len(steps) - 1
    for ray in range(len(steps)):
        rays[ray, 0] = rays[ray, 1] = 0
    count = 0
    while count < reach:
        count += 1
        least, is_open = 0.0, False
        for ray in range(len(steps)):
            if rays[ray, 0] == 0 and rays[last - ray, 0] >= 0:
                dz, dy, dx = count * steps[ray, 0], count * steps[ray, 1], count * steps[ray, 2]
                value = _at(field, z + dz, y + dy, x + dx)
                if value > height * (1 + _ROUND_OFF):
                    rays[ray, 0] = -1
                elif value < height * (0.5 - _ROUND_OFF):
                    rays[ray, 0] = count
                    reach = min(reach, _LOPSIDED * count) if value else reach  # 0 is a wall
                elif value > height * (1 - _ROUND_OFF):
                    rays[ray, 1] = count
        for ray in range(len(steps) // 2):
            one, other = rays[ray, 0], rays[last - ray, 0]
            if one > 0 and other > 0:
                if abs(rays[ray, 1] - rays[last - ray, 1]) <= 1:  # a flat top's crest is its middle
                    least = min(least, count * lengths[ray]) if least else count * lengths[ray]
            elif one >= 0 and other >= 0:
                is_open = True
        if least or not is_open:
            return least
    return 0.0


@kernel
def _find_crests(
    field: Planes,
    bounds: Indices,
    steps: Indices,
    lengths: Line,
    faintest: float,
    reach: int,
    rays: Plane,
    radii: Planes,
) -> None:
    for z in range(bounds[0, 0], bounds[0, 1]):
        for y in range(bounds[1, 0], bounds[1, 1]):
            for x in range(bounds[2, 0], bounds[2, 1]):
                height = field[z, y, x]
                if height <= faintest:
                    continue
                near = _half_width(field, z, y, x, steps, lengths, reach, rays)
                twice = (2 + _ROUND_OFF) * height
                for ray in range(len(steps)):
                    dz, dy, dx = steps[ray, 0], steps[ray, 1], steps[ray, 2]
                    for n in range(1, int(near / lengths[ray] + _ROUND_OFF) + 1):
                        if _at(field, z + n * dz, y + n * dy, x + n * dx) > twice:
                            near = 0.0
                radii[z, y, x] = near


@kernel
def _mark_around(field: Planes, radii: Planes, pixels: Indices, veins: Bytes) -> None:
    nz, ny, nx = field.shape
    for n in range(len(pixels)):
        z, y, x = pixels[n, 0], pixels[n, 1], pixels[n, 2]
        height, radius = field[z, y, x] * (1 + _ROUND_OFF), radii[z, y, x] + _ROUND_OFF
        far = int(radius)
        for k in range(max(z - far, 0), min(z + far + 1, nz)):
            for j in range(max(y - far, 0), min(y + far + 1, ny)):
                room = radius**2 - (k - z) ** 2 - (j - y) ** 2
                chord = int(np.sqrt(room)) if room >= 0 else -1
                for i in range(max(x - chord, 0), min(x + chord + 1, nx)):
                    is_seen = not veins[k * ny + j, i]
                    for share in 1.0, 0.75, 0.5, 0.25:  # not across a gap, on another's flank
                        if is_seen:
                            dz, dy, dx = share * (k - z), share * (j - y), share * (i - x)
                            value = field[z + int(dz), y + int(dy), x + int(dx)]
                            is_seen = height / 2 < value < 2 * height
                    veins[k * ny + j, i] |= is_seen


@kernel
def _mark_uphill(field: Planes, steps: Indices, lengths: Line, stack: Places, veins: Bytes) -> None:
    _, ny, nx = field.shape
    count = 0
    for row in range(len(veins)):
        for x in range(nx):
            if veins[row, x]:
                stack[count] = row * nx + x
                count += 1
    while count:
        count -= 1
        row, x = divmod(stack[count], nx)
        z, y = divmod(row, ny)
        height, steepest = field[z, y, x], 0.0
        for ray in range(len(steps)):
            rise = _at(field, z + steps[ray, 0], y + steps[ray, 1], x + steps[ray, 2]) - height
            steepest = max(steepest, rise / lengths[ray])
        if steepest <= _ROUND_OFF * height:
            continue
        for ray in range(len(steps)):
            k, j, i = z + steps[ray, 0], y + steps[ray, 1], x + steps[ray, 2]
            is_steep = _at(field, k, j, i) - height >= (1 - _TIED) * steepest * lengths[ray]
            if is_steep and not veins[k * ny + j, i]:
                veins[k * ny + j, i] = 1
                stack[count] = (k * ny + j) * nx + i
                count += 1
