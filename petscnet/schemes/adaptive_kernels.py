"""The passes of an adaptive step, in the notation of `Adaptive`."""

from petscnet.models.feedback import ImplicitStep
from petscnet.models.semidefinite import clip
from petscnet.runtime.jit import Reals, Stack, Weights, lane_kernel
from petscnet.runtime.lanes import lane_sum, load, registers, where
from petscnet.runtime.packs import Cells, flushed, store_where
from petscnet.space.diffusion import centre_weight, second_differences


@lane_kernel
def predict(
    u: Stack,
    u_before: Stack,
    omega: float,
    is_tensor: bool,
    weights: Weights,
    cells: Cells,
    middle: Stack,
) -> None:
    """u*, ghosts included."""
    end = registers(6)
    for i in cells.wide_packs:
        inside = load(cells.inside, i)
        for k in range(len(weights)):
            now = load(u[k], i)
            end[k] = where(inside, flushed(now + omega * (now - load(u_before[k], i))), 0.0)
        if is_tensor:
            clip(end, len(weights))
        for k in range(len(weights)):
            store_where(inside, middle[k], i, 0.5 * (load(u[k], i) + end[k]))


@lane_kernel
def defect(
    u: Stack,
    middle: Stack,
    F: Stack,
    F_before: Stack,
    omega: float,
    step: ImplicitStep,
    wall: float,
    w: Reals,
    weights: Weights,
    cells: Cells,
    out: Stack,
) -> tuple[float, float]:
    """Δt·f − v, with f = D²Δu* + F* − rate·u*, v = û − uⁿ and w = ΔtD²/h².

    Returns Σ Δt·f·v and Σ v·v.
    """
    work = square = 0.0
    for k in range(len(u)):  # one at a time, or the CPU has too many streams to follow
        for i in cells.packs:
            own, centre = load(cells.own, i), centre_weight(cells, wall, w, i)
            force, halfway = load(F[k], i), load(middle[k], i)
            force += 0.5 * omega * (force - load(F_before[k], i))
            reaction = step.dt * (force - load(step.rate, i) * halfway)
            diffusion = second_differences(middle[k], cells, centre, w, i)
            v = where(own, 2.0 * (halfway - load(u[k], i)), 0.0)
            push = where(own, reaction + diffusion, 0.0)
            work += weights[k] * push * v
            square += weights[k] * v * v
            store_where(own, out[k], i, push - v)
    return lane_sum(work), lane_sum(square)


@lane_kernel
def correct(
    u: Stack, middle: Stack, is_tensor: bool, weights: Weights, cells: Cells, delta: Stack
) -> tuple[float, float]:
    """Overwrite δ with uⁿ⁺¹. Returns Σ|uⁿ⁺¹ − û|² and Σ|uⁿ⁺¹|²."""
    difference = size = 0.0
    predicted, new = registers(6), registers(6)
    for i in cells.packs:
        own = load(cells.own, i)
        for k in range(len(weights)):
            predicted[k] = where(own, 2.0 * load(middle[k], i) - load(u[k], i), 0.0)
            new[k] = where(own, flushed(predicted[k] + load(delta[k], i)), 0.0)
        if is_tensor:
            clip(new, len(weights))
        for k in range(len(weights)):
            change = new[k] - predicted[k]
            difference += weights[k] * change * change
            size += weights[k] * new[k] * new[k]
            store_where(own, delta[k], i, new[k])
    return lane_sum(difference), lane_sum(size)
