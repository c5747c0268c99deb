"""A local bound on the pressure's feedback, which lets it stay explicit at large steps.

If the flux through a cell were held, a change δC would change g = ∇p by −(rI + C)⁻¹ δC g, and the
activation would push back at a rate k. The true flux gives way, so the true rate is at most k. It
is largest, about c²|g|²/r, for a change that turns a vein, since only r conducts across one.

A two-step method with the implicit diagonal d is stable while 3βk < d. Beyond that, each part of
the change is scaled so that it is. Small steps are left exactly as they are, and keep their order.
"""

import numpy as np

from petscnet.kernels.jit import Plane, Planes, kernel, subroutine

_MARGIN = 0.8  # ¾ is the edge of stability
_TINY = 1e-250


@subroutine
def _withheld_share(d: float, beta: float, push: float, conductance: float) -> float:
    """For the rate k = push/conductance."""
    return max(0.0, 1.0 - d * conductance / max(_MARGIN * (d * conductance + beta * push), _TINY))


@kernel
def restrain_tensor(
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
            radius = np.sqrt(skew * skew + G[1, j, i + 1] ** 2) + _TINY
            cos, sin = (skew + _TINY) / radius, G[1, j, i + 1] / radius  # of twice the angle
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
            along *= _withheld_share(d, beta, 2.0 * strong, lengthwise)
            across *= _withheld_share(d, beta, 2.0 * weak, crosswise)
            shear *= _withheld_share(
                d, beta, strong * lengthwise + weak * crosswise, lengthwise * crosswise
            )
            skew = 0.5 * (along - across) * cos - shear * sin
            change[0, j, i + 1] = a - 0.5 * (along + across) - skew
            change[1, j, i + 1] = b - 0.5 * (along - across) * sin - shear * cos
            change[2, j, i + 1] = c - 0.5 * (along + across) + skew
            withheld += (along * along + across * across + 2.0 * shear * shear) / (d * d)
    return withheld


@kernel
def restrain_vector(
    m: Planes, G: Planes, r: Plane, rate: Plane, beta: float, scale: float, change: Planes
) -> float:
    """A change lengthens m, or turns it."""
    withheld = 0.0
    for j in range(1, G.shape[1] - 1):
        for i in range(1, r.shape[1] - 1):
            s = m[0, j, i] ** 2 + m[1, j, i] ** 2
            x, y = m[0, j, i] / np.sqrt(s + _TINY), m[1, j, i] / np.sqrt(s + _TINY)
            strong = G[0, j, i] * x * x + 2.0 * G[1, j, i] * x * y + G[2, j, i] * y * y
            weak, d = G[0, j, i] + G[2, j, i] - strong, 1.0 + scale * rate[j, i]
            lengthwise, crosswise = r[j % len(r), i] + s, r[j % len(r), i]
            a, b = change[0, j, i], change[1, j, i]
            along = (a * x + b * y) * _withheld_share(d, beta, 4.0 * s * strong, lengthwise)
            push = s * (strong * lengthwise + weak * crosswise)
            turn = (b * x - a * y) * _withheld_share(d, beta, push, lengthwise * crosswise)
            change[0, j, i], change[1, j, i] = a - along * x + turn * y, b - along * y - turn * x
            withheld += 2.0 * (along * along + turn * turn) / (d * d)
    return withheld
