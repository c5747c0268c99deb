"""The five-point Laplacian of the conductivity, and the sums that a step reports.

`wall` is 1 − ghost/inside: 2 for a Dirichlet wall and 0 for a Neumann wall.
"""

from petscnet.mesh.tridiagonal_2d import own_weight
from petscnet.runtime.jit import Bytes, Line, Plane, Planes, kernel, subroutine

# Away from the veins the fields decay without end. Below this they are 0, so that neither they
# nor their squares become subnormal, which is slow.
VANISHED = 1e-100


@subroutine
def second_differences(u: Plane, inside: Bytes, wall: float, j: int, i: int) -> tuple[float, float]:
    """δ²u along x and along y in cell i, counted without the ghost, of row j."""
    own = u[j, i + 1]
    return (
        u[j, i] + u[j, i + 2] - own * own_weight(inside[j, i], inside[j, i + 2], wall),
        u[j - 1, i + 1]
        + u[j + 1, i + 1]
        - own * own_weight(inside[j - 1, i + 1], inside[j + 1, i + 1], wall),
    )


@subroutine
def flushed(value: float) -> float:
    return 0.0 if abs(value) < VANISHED else value


@kernel
def measure(
    u: Planes, other: Planes, weights: Line, inside: Bytes, wall: float, hx: float, hy: float
) -> tuple[float, float, float]:
    """Σ|u|², Σ|u − other|² and −Σ u·Δu over the cells, with a weight for each component."""
    size = change = roughness = 0.0
    for k in range(u.shape[0]):
        field, weight = u[k], weights[k]
        for j in range(1, u.shape[1] - 1):
            for i in range(u.shape[2] - 2):
                along_x, along_y = second_differences(field, inside, wall, j, i)
                own = field[j, i + 1]
                size += weight * own * own
                change += weight * (own - other[k, j, i + 1]) ** 2
                roughness -= weight * own * (along_x * (1.0 / hx**2) + along_y * (1.0 / hy**2))
    return size, change, roughness
