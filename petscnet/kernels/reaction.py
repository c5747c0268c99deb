"""The models' cell-by-cell formulas."""

import numpy as np

from petscnet.kernels.jit import Bytes, Plane, Planes, kernel
from petscnet.kernels.power import exp2, log2


@kernel
def tensor_modulus(
    C: Planes, on_entries: float, on_square: float, on_norm: float, floor: float, out: Plane
) -> None:
    """out = max(√(|C + on_entries|² + on_square) + on_norm, floor): each place where ε may go."""
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            a, b, d = C[0, j, i] + on_entries, C[1, j, i] + on_entries, C[2, j, i] + on_entries
            out[j, i] = max(np.sqrt(a * a + 2.0 * b * b + d * d + on_square) + on_norm, floor)


@kernel
def squared_length(m: Planes, floor: float, out: Plane) -> None:
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[j, i] = max(m[0, j, i] ** 2 + m[1, j, i] ** 2, floor)


@kernel
def outer_product(m: Planes, C: Planes) -> None:
    for j in range(m.shape[1]):
        for i in range(m.shape[2]):
            m1, m2 = m[0, j, i], m[1, j, i]
            C[0, j, i], C[1, j, i], C[2, j, i] = m1 * m1, m1 * m2, m2 * m2


@kernel
def power_law(
    s: Plane, exponent: float, scale: float, inside: Bytes, out: Plane
) -> tuple[float, float]:
    """out = scale·s^exponent inside and 0 outside. Returns Σ out·s and Σ out·s²."""
    first = second = 0.0
    for j in range(s.shape[0]):
        for i in range(s.shape[1]):  # in one loop, the chain of dependent steps is too long
            out[j, i] = exponent * log2(s[j, i])
        for i in range(s.shape[1]):
            out[j, i] = exp2(out[j, i]) * (scale * inside[j, i])
        if 0 < j < s.shape[0] - 1:
            for i in range(s.shape[1] - 2):
                first += out[j, i + 1] * s[j, i + 1]
                second += out[j, i + 1] * s[j, i + 1] * s[j, i + 1]
    return first, second


@kernel
def split_vector_reaction(
    m: Planes, activation: Planes, rate: Plane, force: Planes, decay: Planes
) -> None:
    """F = c² p_x p_y (m2, m1) and R = rate − c² (p_x², p_y²)."""
    for k in range(2):
        for j in range(1, m.shape[1] - 1):
            for i in range(1, m.shape[2] - 1):
                force[k, j, i] = activation[1, j, i] * m[1 - k, j, i]
                decay[k, j, i] = rate[j, i] - activation[2 * k, j, i]


@kernel
def multiply_tensor_vector(tensor: Planes, m: Planes, out: Planes) -> None:
    for k in range(2):
        for j in range(1, m.shape[1] - 1):
            for i in range(1, m.shape[2] - 1):
                out[k, j, i] = tensor[k, j, i] * m[0, j, i] + tensor[k + 1, j, i] * m[1, j, i]


@kernel
def clip_eigenvalues(C: Planes) -> None:
    """Replace C by the nearest positive semidefinite tensor."""
    for j in range(C.shape[1]):
        for i in range(C.shape[2]):
            a, b, d = C[0, j, i], C[1, j, i], C[2, j, i]
            mean, skew = 0.5 * (a + d), 0.5 * (a - d)
            radius = np.sqrt(skew * skew + b * b)
            half = 0.5 * max(mean + radius, 0.0)
            shrink = half / max(radius, 1e-300)
            indefinite = mean < radius
            C[0, j, i] = max(half + shrink * skew, 0.0) if indefinite else a
            C[1, j, i] = shrink * b if indefinite else b
            C[2, j, i] = max(half - shrink * skew, 0.0) if indefinite else d


@kernel
def dot(sources: Planes, pressures: Planes) -> float:
    """Σ S_k p_k over the cells and the loads. `sources` has no ghosts."""
    total = 0.0
    for k in range(sources.shape[0]):
        for j in range(sources.shape[1]):
            for i in range(sources.shape[2]):
                total += sources[k, j, i] * pressures[k, j + 1, i + 1]
    return total


@kernel
def dissipation(C: Planes, r: Plane, activation: Planes) -> float:
    """Σ (rI + C) : activation."""
    total = 0.0
    for j in range(1, C.shape[1] - 1):
        for i in range(1, r.shape[1] - 1):
            total += (
                (r[j % len(r), i] + C[0, j, i]) * activation[0, j, i]
                + 2.0 * C[1, j, i] * activation[1, j, i]
                + (r[j % len(r), i] + C[2, j, i]) * activation[2, j, i]
            )
    return total


@kernel
def least(planes: Planes) -> float:
    """The smallest value in the cells, or 0 if none is negative."""
    lowest = np.zeros(planes.shape[2] - 2)
    for k in range(planes.shape[0]):
        for j in range(1, planes.shape[1] - 1):
            for i in range(lowest.size):
                lowest[i] = min(lowest[i], planes[k, j, i + 1])
    return lowest.min()


@kernel
def count_indefinite(C: Planes, r: Plane) -> int:
    """The cells in which rI + C has a negative eigenvalue."""
    count = 0
    for j in range(1, C.shape[1] - 1):
        for i in range(1, r.shape[1] - 1):
            a, b, d = r[j % len(r), i] + C[0, j, i], C[1, j, i], r[j % len(r), i] + C[2, j, i]
            count += (a + d < 0.0) | (a * d < (1.0 - 1e-12) * b * b)
    return count
