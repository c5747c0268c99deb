"""The nearest positive semidefinite tensor, and the algebra of symmetric 3 × 3 ones."""

from typing import Any

from petscnet.runtime.jit import subroutine
from petscnet.runtime.lanes import Lanes, in_all_lanes, sqrt, where

Tensor3 = tuple[Lanes, ...]  # 11, 12, 13, 22, 23, 33
_TINY = 1e-300


@subroutine
def clip(u: Any, entries: int) -> None:
    if entries == 1:
        u[0] = max(u[0], 0.0)
    elif entries == 3:
        _clip_2d(u)
    else:
        _clip_3d(u)


@subroutine
def _clip_2d(C: Any) -> None:
    mean, skew = 0.5 * (C[0] + C[2]), 0.5 * (C[0] - C[2])
    square = skew * skew + C[1] * C[1]
    is_fine = ~((mean < 0.0) | (mean * mean < square))
    if not in_all_lanes(is_fine):
        radius = sqrt(square)
        half = 0.5 * max(mean + radius, 0.0)
        shrink = half / max(radius, _TINY)
        C[0] = where(is_fine, C[0], max(half + shrink * skew, 0.0))
        C[1] = where(is_fine, C[1], shrink * C[1])
        C[2] = where(is_fine, C[2], max(half - shrink * skew, 0.0))


@subroutine
def _clip_3d(C: Any) -> None:
    """The eigenvalue that lies apart is well conditioned, and leaves a problem in a plane."""
    mean = (C[0] + C[3] + C[5]) * (1 / 3)
    xx, yy, zz = C[3] * C[5] - C[4] * C[4], C[0] * C[5] - C[2] * C[2], C[0] * C[3] - C[1] * C[1]
    det = C[0] * xx + C[1] * (2.0 * C[2] * C[4] - C[1] * C[5]) - C[2] * C[2] * C[3]
    if in_all_lanes((mean >= 0.0) & (xx + yy + zz >= 0.0) & (det >= 1e-12 * mean * mean * mean)):
        return
    B = (C[0] - mean, C[1], C[2], C[3] - mean, C[4], C[5] - mean)
    spread = sqrt(_squared_norm(B) * (1 / 6))
    B = scaled(B, 1.0 / (spread + _TINY))  # its eigenvalues solve λ³ − 3λ = det B
    BB = squared(B)
    det = inner(B, BB) * (1 / 3)
    root = 1.74 + 0.134 * abs(det)  # within 0.01 of the largest
    for _ in range(3):  # Newton's method
        root = (2.0 * root * root * root + abs(det)) / (3.0 * root * root - 3.0)
    apart = where(det < 0.0, -root, root)
    P = scaled(_sum(1.0, BB, apart, B, apart * apart - 3.0), 1.0 / (3.0 * apart * apart - 3.0))
    rest = _sum(1.0, B, -1.5 * apart, P, 0.5 * apart)  # traceless, in the plane across P
    radius = sqrt(0.5 * _squared_norm(rest))
    lone, middle = mean + spread * apart, mean - 0.5 * spread * apart
    upper, lower = middle + spread * radius, middle - spread * radius
    is_fine = ~((lone < 0.0) | (lower < 0.0))
    upper, lower = max(upper, 0.0), max(lower, 0.0)
    level = 0.5 * (upper + lower)
    nearest = _sum(max(lone, 0.0) - level, P, (upper - level) / (radius + _TINY), rest, level)
    for k in range(6):
        C[k] = where(is_fine, C[k], nearest[k])
    C[0], C[3], C[5] = max(C[0], 0.0), max(C[3], 0.0), max(C[5], 0.0)


@subroutine
def scaled(A: Tensor3, factor: Lanes) -> Tensor3:
    xx, xy, xz, yy, yz, zz = A
    return factor * xx, factor * xy, factor * xz, factor * yy, factor * yz, factor * zz


@subroutine
def _sum(a: Lanes, A: Tensor3, b: Lanes, B: Tensor3, c: Lanes) -> Tensor3:
    """a·A + b·B + c·I."""
    A, B = scaled(A, a), scaled(B, b)
    return A[0] + B[0] + c, A[1] + B[1], A[2] + B[2], A[3] + B[3] + c, A[4] + B[4], A[5] + B[5] + c


@subroutine
def squared(A: Tensor3) -> Tensor3:
    xx, xy, xz, yy, yz, zz = A
    return (
        xx * xx + xy * xy + xz * xz,
        xx * xy + xy * yy + xz * yz,
        xx * xz + xy * yz + xz * zz,
        xy * xy + yy * yy + yz * yz,
        xy * xz + yy * yz + yz * zz,
        xz * xz + yz * yz + zz * zz,
    )


@subroutine
def inner(A: Tensor3, B: Tensor3) -> Lanes:
    return A[0] * B[0] + A[3] * B[3] + A[5] * B[5] + 2.0 * (A[1] * B[1] + A[2] * B[2] + A[4] * B[4])


@subroutine
def _squared_norm(A: Tensor3) -> Lanes:
    return inner(A, A)
