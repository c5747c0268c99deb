"""The passes of an adaptive step, in the notation of `Adaptive`."""

from petscnet.models.semidefinite import clip
from petscnet.runtime.jit import Field, Flags, Reals, Stack, Weights, lane_kernel
from petscnet.runtime.lanes import lane_sum, load, registers, where
from petscnet.runtime.packs import Cells, flushed, store_where
from petscnet.space.diffusion import centre_weight, second_differences

PHI = 1 / 8


@lane_kernel
def predict(
    u: Stack,
    u_before: Stack,
    omega: float,
    is_tensor: bool,
    weights: Weights,
    cells: Cells,
    centre: Stack,
) -> None:
    """u* = uⁿ + φv, ghosts included, with v such that uⁿ + v is semidefinite."""
    end = registers(6)
    for i in cells.wide_packs:
        inside = load(cells.inside, i)
        for k in range(len(weights)):
            now = load(u[k], i)
            end[k] = where(inside, flushed(now + omega * (now - load(u_before[k], i))), 0.0)
        if is_tensor:
            clip(end, len(weights))
        for k in range(len(weights)):
            now = load(u[k], i)
            store_where(inside, centre[k], i, now + PHI * (end[k] - now))


@lane_kernel
def defect(
    u: Stack,
    centre: Stack,
    F: Stack,
    F_before: Stack,
    rate: Field,
    omega: float,
    dt: float,
    relaxation_time: float,
    wall: float,
    w: Reals,
    weights: Weights,
    cells: Cells,
    free: Flags,
    f: Stack,
    out: Stack,
) -> tuple[float, float, float]:
    """out = Δt·f − v, with f = D²Δu* + F* − rate·u* and w = D²/h².

    Returns Σ f·v, Σ v·v and Σ f·f over the `free` cells. The last counts a cell for less if it
    decays far faster than the whole relaxes: for γ < 1 its f need not vanish as it dies out.
    """
    power = square = speed = 0.0
    for k in range(len(u)):  # one at a time, or the CPU has too many streams to follow
        for i in cells.packs:
            own, counts = load(cells.own, i), load(free, i)
            force, value, decay = load(F[k], i), load(centre[k], i), load(rate, i)
            force += PHI * omega * (force - load(F_before[k], i)) - decay * value
            force += second_differences(centre[k], cells, centre_weight(cells, wall, w, i), w, i)
            v = (value - load(u[k], i)) * (1 / PHI)
            store_where(own, f[k], i, force)
            store_where(own, out[k], i, dt * force - v)
            force, v = where(counts, force, 0.0), where(counts, v, 0.0)
            slow = force / where(counts, max(decay * relaxation_time, 1.0), 1.0)
            power += weights[k] * force * v
            square += weights[k] * v * v
            speed += weights[k] * slow * slow
    return lane_sum(power), lane_sum(square), lane_sum(speed)


@lane_kernel
def correct(
    u: Stack,
    centre: Stack,
    is_tensor: bool,
    weights: Weights,
    cells: Cells,
    free: Flags,
    f: Stack,
    delta: Stack,
) -> tuple[float, float, float, float]:
    """Overwrite δ with the semidefinite uⁿ⁺¹ nearest to uⁿ + v + δ.

    Returns Σ δ·δ, Σ δ·v and Σ δ·f over the `free` cells, for the δ that is left, and Σ|uⁿ⁺¹|².
    """
    square = along = power = size = 0.0
    v, new = registers(6), registers(6)
    for i in cells.packs:
        own = load(cells.own, i)
        for k in range(len(weights)):
            now = load(u[k], i)
            v[k] = where(own, (load(centre[k], i) - now) * (1 / PHI), 0.0)
            new[k] = where(own, flushed(now + v[k] + load(delta[k], i)), 0.0)
        if is_tensor:
            clip(new, len(weights))
        for k in range(len(weights)):
            change = where(load(free, i), new[k] - load(u[k], i) - v[k], 0.0)
            square += weights[k] * change * change
            along += weights[k] * change * v[k]
            power += weights[k] * change * where(own, load(f[k], i), 0.0)
            size += weights[k] * new[k] * new[k]
            store_where(own, delta[k], i, new[k])
    return lane_sum(square), lane_sum(along), lane_sum(power), lane_sum(size)
