"""The tensor model's part of the stabiliser, in two dimensions; see `feedback`."""

from petscnet.models.feedback import (
    TINY,
    Stabiliser,
    decay_along,
    diagonal,
    excess_share,
    is_gentle,
)
from petscnet.runtime.jit import Field, Stack, lane_kernel
from petscnet.runtime.lanes import in_all_lanes, load, sqrt
from petscnet.runtime.packs import Cells, load_compact, store_where


@lane_kernel
def restrain(C: Stack, G: Stack, r: Field, step: Stabiliser, cells: Cells, change: Stack) -> None:
    """In the frame of the activation G, a change has a part along, a part across, and a shear.

    The conductances are the reciprocals of (rI + C)⁻¹'s diagonal. Those of rI + C itself are too
    large where C lies askew to the flow, and would let it oscillate for good.
    """
    for i in cells.packs:
        own, d, background = load(cells.own, i), diagonal(step, i), load_compact(r, i)
        xx, xy, yy = load(G[0], i), load(G[1], i), load(G[2], i)
        rate = load(step.rate, i)
        if in_all_lanes(~own | is_gentle(step, d, rate, 2.0 * (xx + yy), background)):
            continue
        mean, skew = 0.5 * (xx + yy), 0.5 * (xx - yy)
        radius = sqrt(skew * skew + xy * xy) + TINY
        cos, sin = (skew + TINY) / radius, xy / radius  # of twice the angle
        strong, weak = mean + radius, max(mean - radius, 0.0)

        xx, xy, yy = load(C[0], i), load(C[1], i), load(C[2], i)
        level, excess = background + 0.5 * (xx + yy), 0.5 * (xx - yy) * cos + xy * sin
        lengthwise, crosswise = level + excess, level - excess
        decay = decay_along(step, i, lengthwise - background, xx + yy)
        tilt = xy * cos - 0.5 * (xx - yy) * sin
        slack = 1.0 - tilt * tilt / (lengthwise * crosswise + TINY)
        lengthwise, crosswise = (
            max(slack * lengthwise, background),
            max(slack * crosswise, background),
        )

        xx, xy, yy = load(change[0], i), load(change[1], i), load(change[2], i)
        mean, skew = 0.5 * (xx + yy), 0.5 * (xx - yy)
        stretch, turning = skew * cos + xy * sin, strong * lengthwise + weak * crosswise
        along = (mean + stretch) * excess_share(step, d, decay, 2.0 * strong, lengthwise)
        across = (mean - stretch) * excess_share(step, d, rate, 2.0 * weak, crosswise)
        shear = (xy * cos - skew * sin) * excess_share(
            step, d, rate, turning, lengthwise * crosswise
        )

        mean, stretch = 0.5 * (along + across), 0.5 * (along - across)
        skew = stretch * cos - shear * sin
        store_where(own, change[0], i, xx - mean - skew)
        store_where(own, change[1], i, xy - stretch * sin - shear * cos)
        store_where(own, change[2], i, yy - mean + skew)
