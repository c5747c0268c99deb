"""The tensor model's part of the stabiliser, in three dimensions; see `feedback`."""

from petscnet.models.feedback import (
    TINY,
    Stabiliser,
    decay_along,
    diagonal,
    excess_share,
    is_gentle,
)
from petscnet.models.semidefinite import Tensor3, scaled, squared
from petscnet.runtime.jit import Field, Stack, lane_kernel, subroutine
from petscnet.runtime.lanes import Lanes, in_all_lanes, load, sqrt, where
from petscnet.runtime.packs import Cells, load_compact, store_where

Vector = tuple[Lanes, ...]
Frame = tuple[Vector, ...]


@lane_kernel
def restrain(C: Stack, G: Stack, r: Field, step: Stabiliser, cells: Cells, change: Stack) -> None:
    """Each entry of a change has its own rate, in a frame along the flow and C's axes across it.

    The conductances K are as in `tensor_2d`.
    """
    for i in cells.packs:
        own, d, background = load(cells.own, i), diagonal(step, i), load_compact(r, i)
        rate, trace = load(step.rate, i), load(G[0], i) + load(G[3], i) + load(G[5], i)
        if in_all_lanes(~own | is_gentle(step, d, rate, 2.0 * trace, background)):
            continue
        activation, conductivity, given = _tensor(G, i), _tensor(C, i), _tensor(change, i)
        along = _strongest_direction(scaled(activation, 1.0 / (trace + TINY)))
        frame = e, f, g = _frame_around(along, conductivity)
        Ge, Gf, Gg = _diagonal_in(frame, activation, 0.0)
        Ke, Kf, Kg = _diagonal_in(frame, conductivity, background)
        decay = decay_along(step, i, Ke - background, Ke + Kf + Kg - 3.0 * background)
        Kef, Keg = _dot(f, _times(conductivity, e)), _dot(g, _times(conductivity, e))
        on_f, on_g = Kef * Kef / (Ke * Kf + TINY), Keg * Keg / (Ke * Kg + TINY)
        slack = 1.0 - on_f - on_g
        Ke = max(Ke * slack, background)
        Kf = max(Kf * slack / max(1.0 - on_g, TINY), background)
        Kg = max(Kg * slack / max(1.0 - on_f, TINY), background)
        ee, ef, eg, ff, fg, gg = _turned(given, frame)
        parts = ee, ef, eg, ff, fg, gg = (
            ee * excess_share(step, d, decay, 2.0 * Ge, Ke),
            ef * excess_share(step, d, rate, Ge * Ke + Gf * Kf, Ke * Kf),
            eg * excess_share(step, d, rate, Ge * Ke + Gg * Kg, Ke * Kg),
            ff * excess_share(step, d, rate, 2.0 * Gf, Kf),
            fg * excess_share(step, d, rate, Gf * Kf + Gg * Kg, Kf * Kg),
            gg * excess_share(step, d, rate, 2.0 * Gg, Kg),
        )
        back = _turned(parts, ((e[0], f[0], g[0]), (e[1], f[1], g[1]), (e[2], f[2], g[2])))
        for k in range(6):
            store_where(own, change[k], i, given[k] - back[k])


@subroutine
def _tensor(A: Stack, i: int) -> Tensor3:
    return load(A[0], i), load(A[1], i), load(A[2], i), load(A[3], i), load(A[4], i), load(A[5], i)


@subroutine
def _times(A: Tensor3, v: Vector) -> Vector:
    return _dot((A[0], A[1], A[2]), v), _dot((A[1], A[3], A[4]), v), _dot((A[2], A[4], A[5]), v)


@subroutine
def _dot(a: Vector, b: Vector) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subroutine
def _diagonal_in(frame: Frame, A: Tensor3, plus: Lanes) -> Vector:
    e, f, g = frame
    ee, ff, gg = _dot(e, _times(A, e)), _dot(f, _times(A, f)), _dot(g, _times(A, g))
    return max(ee, 0.0) + plus, max(ff, 0.0) + plus, max(gg, 0.0) + plus


@subroutine
def _turned(A: Tensor3, frame: Frame) -> Tensor3:
    e, f, g = frame
    Ae, Af = _times(A, e), _times(A, f)
    return _dot(e, Ae), _dot(f, Ae), _dot(g, Ae), _dot(f, Af), _dot(g, Af), _dot(g, _times(A, g))


@subroutine
def _strongest_direction(A: Tensor3) -> Vector:
    """For a trace of 1: the longest column of A¹⁶."""
    xx, xy, xz, yy, yz, zz = squared(squared(squared(squared(A))))
    is_y, is_z = yy > xx, zz > max(xx, yy)
    x = where(is_z, xz, where(is_y, xy, xx + 1e-100))
    y, z = where(is_z, yz, where(is_y, yy, xy)), where(is_z, zz, where(is_y, yz, xz))
    scale = 1.0 / sqrt(x * x + y * y + z * z)
    return scale * x, scale * y, scale * z


@subroutine
def _frame_around(e: Vector, C: Tensor3) -> Frame:
    """Any two directions across e, by a reflection, and then turned onto C's axes."""
    x, y, z = e
    sign = where(z < 0.0, -1.0, 1.0)
    scale = 1.0 / (1.0 + abs(z))
    f = 1.0 - scale * x * x, -scale * x * y, -sign * x
    g = -scale * x * y, 1.0 - scale * y * y, -sign * y
    Cf = _times(C, f)
    skew, mixed = 0.5 * (_dot(f, Cf) - _dot(g, _times(C, g))), _dot(g, Cf)
    reach = abs(skew) + sqrt(skew * skew + mixed * mixed) + TINY
    tan = where(skew < 0.0, -mixed, mixed) / max(reach, abs(mixed))
    cos = 1.0 / sqrt(1.0 + tan * tan)
    return (
        e,
        (cos * (f[0] + tan * g[0]), cos * (f[1] + tan * g[1]), cos * (f[2] + tan * g[2])),
        (cos * (g[0] - tan * f[0]), cos * (g[1] - tan * f[1]), cos * (g[2] - tan * f[2])),
    )
