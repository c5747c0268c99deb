"""Veins of any strength, each above half its own height.

A pixel is on a crest if the modulus falls to half of it on two opposite sides, and nowhere as near
rises to twice as much. Around a crest, all that is above half its height is vein. So is the way
uphill from its top, which carries a faint vein across the flank of a strong one.
"""

from itertools import product

import numpy as np

from petscnet.runtime.jit import Bytes, Indices, Line, Places, Plane, Planes, kernel, subroutine
from petscnet.runtime.resampling import Box

_ROUND_OFF = 1e-9
_SPREAD = 1.5  # half widths: a crest's own level holds a little beyond where it can be told
_NEAR_TOP = 0.8  # of the height. From lower down, the way uphill may lead to the next vein
_SIDE, _TOP = 1, 2
_TIED = 1e-6  # slopes as near to the steepest are taken too, as a mirrored field would
_LOPSIDED = 4  # a pixel so much nearer to one edge than to the other is on no crest


def veins_around(modulus: np.ndarray, core: Box, faintest: float, reach: int) -> np.ndarray:
    """Of the crests in `core` that are above `faintest`, and fall to half within `reach` pixels."""
    field = np.ascontiguousarray(modulus).reshape((1, *modulus.shape)[-3:])
    layers = (0,) if modulus.ndim == 2 else (-1, 0, 1)
    steps = np.array([step for step in product(layers, (-1, 0, 1), (-1, 0, 1)) if any(step)])
    bounds = np.array([(0, 1), *((part.start, part.stop) for part in core)][-3:])
    lengths = np.linalg.norm(steps, axis=1)
    marks = np.zeros((len(field) * field.shape[1], field.shape[2]), np.uint8)
    _mark_crests(field, bounds, steps, lengths, faintest, reach, np.empty((len(steps), 2)), marks)
    _mark_uphill(field, steps, lengths, np.empty(field.size, np.int64), marks)
    return marks.reshape(modulus.shape) > 0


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


@subroutine
def _is_overshadowed(field: Planes, z: int, y: int, x: int, radius: float) -> bool:
    nz, ny, nx = field.shape
    far, twice = int(radius), (2 + _ROUND_OFF) * field[z, y, x]
    for k in range(max(z - far, 0), min(z + far + 1, nz)):
        for j in range(max(y - far, 0), min(y + far + 1, ny)):
            for i in range(max(x - far, 0), min(x + far + 1, nx)):
                is_near = (k - z) ** 2 + (j - y) ** 2 + (i - x) ** 2 <= radius**2
                if is_near and field[k, j, i] > twice:
                    return True
    return False


@subroutine
def _mark_around(field: Planes, z: int, y: int, x: int, radius: float, marks: Bytes) -> None:
    """By the lowest point on the way from the crest, so that no mark lies across a gap."""
    nz, ny, nx = field.shape
    far, height = int(radius), (1 + _ROUND_OFF) * field[z, y, x]
    for k in range(max(z - far, 0), min(z + far + 1, nz)):
        for j in range(max(y - far, 0), min(y + far + 1, ny)):
            for i in range(max(x - far, 0), min(x + far + 1, nx)):
                lowest, mark = field[k, j, i], marks[k * ny + j, i]
                if mark == _TOP or lowest <= (_NEAR_TOP if mark else 0.5) * height:
                    continue
                if (k - z) ** 2 + (j - y) ** 2 + (i - x) ** 2 > radius**2:
                    continue
                for share in 0.25, 0.5, 0.75:
                    dz, dy, dx = int(share * (k - z)), int(share * (j - y)), int(share * (i - x))
                    lowest = min(lowest, field[z + dz, y + dy, x + dx])
                if lowest > height / 2:
                    marks[k * ny + j, i] = _TOP if lowest > _NEAR_TOP * height else _SIDE


@kernel
def _mark_crests(
    field: Planes,
    bounds: Indices,
    steps: Indices,
    lengths: Line,
    faintest: float,
    reach: int,
    rays: Plane,
    marks: Bytes,
) -> None:
    for z in range(bounds[0, 0], bounds[0, 1]):
        for y in range(bounds[1, 0], bounds[1, 1]):
            for x in range(bounds[2, 0], bounds[2, 1]):
                if field[z, y, x] > faintest:
                    near = _half_width(field, z, y, x, steps, lengths, reach, rays)
                    if near and not _is_overshadowed(field, z, y, x, near + _ROUND_OFF):
                        _mark_around(field, z, y, x, _SPREAD * near + _ROUND_OFF, marks)


@kernel
def _mark_uphill(field: Planes, steps: Indices, lengths: Line, stack: Places, marks: Bytes) -> None:
    _, ny, nx = field.shape
    count = 0
    for row in range(len(marks)):
        for x in range(nx):
            if marks[row, x] == _TOP:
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
            if is_steep and marks[k * ny + j, i] != _TOP:
                marks[k * ny + j, i] = _TOP
                stack[count] = (k * ny + j) * nx + i
                count += 1
