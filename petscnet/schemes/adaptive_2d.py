"""The passes of one linearly implicit two-step update:

    (d − βD² Ly) d⁻¹ (d − βD² Lx) δ = ψ − u* + β (D²Δu* + F* − rate·u*),     d = 1 + scale·rate.

(wx, wy) is βD²/h². Between the kernels, the segments of the lines are joined.
"""

from collections.abc import Callable

import numpy as np

from petscnet.mesh import tridiagonal_2d as lines
from petscnet.runtime.jit import Bytes, Line, Plane, Planes, kernel
from petscnet.space.diffusion_2d import flushed, second_differences


@kernel
def extrapolate(now: Planes, before: Planes, omega: float, out: Planes) -> None:
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            for i in range(out.shape[2]):
                out[k, j, i] = now[k, j, i] + omega * (now[k, j, i] - before[k, j, i])


@kernel
def defect(
    u: Planes,
    u_before: Planes,
    F: Planes,
    F_before: Planes,
    predicted: Planes,
    rate: Plane,
    inside: Bytes,
    wall: float,
    omega: float,
    beta: float,
    wx: float,
    wy: float,
    delta: Planes,
) -> None:
    """The right-hand side, in `delta`."""
    memory = omega * omega / (1.0 + 2.0 * omega)
    for j in range(1, u.shape[1] - 1):
        for k in range(u.shape[0]):
            star = predicted[k]
            for i in range(u.shape[2] - 2):
                along_x, along_y = second_differences(star, inside, wall, j, i)
                now, force, own = u[k, j, i + 1], F[k, j, i + 1], star[j, i + 1]
                psi = now + memory * (now - u_before[k, j, i + 1])
                force += omega * (force - F_before[k, j, i + 1])
                reaction = beta * (force - rate[j, i + 1] * own)
                diffusion = wx * along_x + wy * along_y
                delta[k, j, i + 1] = inside[j, i + 1] * (psi - own + reaction + diffusion)


@kernel
def begin(
    rate: Plane,
    inside: Bytes,
    wall: float,
    scale: float,
    wx: float,
    wy: float,
    delta: Planes,
    pivots: Plane,
) -> None:
    """Eliminate along x."""
    for first in range(1, delta.shape[1] - 1, 4):
        lines.factor_x(rate, scale, inside, wx, wall, first, pivots)
        for k in range(delta.shape[0]):
            lines.eliminate_x(delta[k], pivots, first, wx)


@kernel
def turn(
    rate: Plane,
    inside: Bytes,
    wall: float,
    scale: float,
    wx: float,
    wy: float,
    delta: Planes,
    pivots: Plane,
) -> None:
    """Substitute along x, multiply by d, and eliminate along y, with new pivots."""
    f = np.empty(delta.shape[2] - 2)
    for first in range(1, delta.shape[1] - 1, 4):
        for k in range(delta.shape[0]):
            lines.substitute_x(delta[k], pivots, first, wx)
        for j in lines.group(first, pivots):
            lines.factor_y(rate, scale, inside, wy, wall, j, pivots)
            for k in range(delta.shape[0]):
                for i in range(f.size):
                    f[i] = delta[k, j, i + 1] * (1.0 + scale * rate[j, i + 1])
                lines.eliminate_y(f, pivots, wy, j, delta[k])


def sweeps() -> tuple[Callable[..., None], ...]:
    """Each leaves the lines of one direction eliminated."""
    return begin, turn


@kernel
def finish(predicted: Planes, wy: float, delta: Planes, pivots: Plane, out: Planes) -> None:
    """Substitute along y; out = u* + δ."""
    for j in range(delta.shape[1] - 2, 0, -1):
        for k in range(delta.shape[0]):
            lines.substitute_y(delta[k], pivots, wy, j)
            for i in range(1, delta.shape[2] - 1):
                out[k, j, i] = flushed(predicted[k, j, i] + delta[k, -1, i])


@kernel
def compare(u: Planes, other: Planes, weights: Line) -> tuple[float, float]:
    """Σ|u − other|² and Σ|u|² over the cells, with a weight for each component."""
    difference = size = 0.0
    for k in range(u.shape[0]):
        for j in range(1, u.shape[1] - 1):
            for i in range(1, u.shape[2] - 1):
                difference += weights[k] * (u[k, j, i] - other[k, j, i]) ** 2
                size += weights[k] * u[k, j, i] ** 2
    return difference, size
