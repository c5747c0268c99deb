"""The vector model's kernels."""

import numpy as np

from petscnet.models.feedback import TINY, withheld_share
from petscnet.runtime.jit import Plane, Planes, kernel


@kernel
def conductivity(m: Planes, C: Planes) -> None:
    for j in range(m.shape[1]):
        for i in range(m.shape[2]):
            m1, m2 = m[0, j, i], m[1, j, i]
            C[0, j, i], C[1, j, i], C[2, j, i] = m1 * m1, m1 * m2, m2 * m2


@kernel
def drive(m: Planes, G: Planes, out: Planes) -> None:
    for k in range(2):
        for j in range(1, m.shape[1] - 1):
            for i in range(1, m.shape[2] - 1):
                out[k, j, i] = G[k, j, i] * m[0, j, i] + G[k + 1, j, i] * m[1, j, i]


@kernel
def split(m: Planes, G: Planes, rate: Plane, F: Planes, R: Planes) -> None:
    """F = c² p_x p_y (m2, m1) and R = rate − c² (p_x², p_y²)."""
    for k in range(2):
        for j in range(1, m.shape[1] - 1):
            for i in range(1, m.shape[2] - 1):
                F[k, j, i] = G[1, j, i] * m[1 - k, j, i]
                R[k, j, i] = rate[j, i] - G[2 * k, j, i]


@kernel
def restrain(
    m: Planes, G: Planes, r: Plane, rate: Plane, beta: float, scale: float, change: Planes
) -> float:
    """A change lengthens m, or turns it."""
    withheld = 0.0
    for j in range(1, G.shape[1] - 1):
        for i in range(1, r.shape[1] - 1):
            s = m[0, j, i] ** 2 + m[1, j, i] ** 2
            x, y = m[0, j, i] / np.sqrt(s + TINY), m[1, j, i] / np.sqrt(s + TINY)
            strong = G[0, j, i] * x * x + 2.0 * G[1, j, i] * x * y + G[2, j, i] * y * y
            weak, d = G[0, j, i] + G[2, j, i] - strong, 1.0 + scale * rate[j, i]
            lengthwise, crosswise = r[j % len(r), i] + s, r[j % len(r), i]
            a, b = change[0, j, i], change[1, j, i]
            along = (a * x + b * y) * withheld_share(d, beta, 4.0 * s * strong, lengthwise)
            push = s * (strong * lengthwise + weak * crosswise)
            turn = (b * x - a * y) * withheld_share(d, beta, push, lengthwise * crosswise)
            change[0, j, i], change[1, j, i] = a - along * x + turn * y, b - along * y - turn * x
            withheld += 2.0 * (along * along + turn * turn) / (d * d)
    return withheld
