"""The tensor model's kernels."""

import numpy as np

from petscnet.models.feedback import TINY, withheld_share
from petscnet.runtime.jit import Plane, Planes, kernel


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
def restrain(
    C: Planes, G: Planes, r: Plane, rate: Plane, beta: float, scale: float, change: Planes
) -> float:
    """In the frame of the activation G, a change has a part along, a part across, and a shear."""
    withheld = 0.0
    parts = np.empty((5, r.shape[1] - 2))
    for j in range(1, G.shape[1] - 1):
        for i in range(parts.shape[1]):
            mean, skew = (
                0.5 * (G[0, j, i + 1] + G[2, j, i + 1]),
                0.5 * (G[0, j, i + 1] - G[2, j, i + 1]),
            )
            radius = np.sqrt(skew * skew + G[1, j, i + 1] ** 2) + TINY
            cos, sin = (skew + TINY) / radius, G[1, j, i + 1] / radius  # of twice the angle
            parts[0, i], parts[1, i], parts[2, i], parts[3, i] = (
                cos,
                sin,
                mean + radius,
                mean - radius,
            )
        for i in range(parts.shape[1]):
            cos, sin, strong, weak = parts[0, i], parts[1, i], parts[2, i], max(parts[3, i], 0.0)
            d = 1.0 + scale * rate[j, i + 1]
            level = r[j % len(r), i + 1] + 0.5 * (C[0, j, i + 1] + C[2, j, i + 1])
            lean = 0.5 * (C[0, j, i + 1] - C[2, j, i + 1]) * cos + C[1, j, i + 1] * sin
            lengthwise, crosswise = level + lean, level - lean
            a, b, c = change[0, j, i + 1], change[1, j, i + 1], change[2, j, i + 1]
            stretch = 0.5 * (a - c) * cos + b * sin
            along, across, shear = (
                0.5 * (a + c) + stretch,
                0.5 * (a + c) - stretch,
                b * cos - 0.5 * (a - c) * sin,
            )
            along *= withheld_share(d, beta, 2.0 * strong, lengthwise)
            across *= withheld_share(d, beta, 2.0 * weak, crosswise)
            shear *= withheld_share(
                d, beta, strong * lengthwise + weak * crosswise, lengthwise * crosswise
            )
            skew = 0.5 * (along - across) * cos - shear * sin
            change[0, j, i + 1] = a - 0.5 * (along + across) - skew
            change[1, j, i + 1] = b - 0.5 * (along - across) * sin - shear * cos
            change[2, j, i + 1] = c - 0.5 * (along + across) + skew
            withheld += (along * along + across * across + 2.0 * shear * shear) / (d * d)
    return withheld
