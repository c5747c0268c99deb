"""How implicit a step must be, for its reaction terms to be stable at their extrapolated values.

If the flux through a cell were held, a change δC would change g = ∇p by −(rI + C)⁻¹ δC g, and the
activation would push back at a rate k. The true flux gives way, so the true rate is at most k. It
is largest, about c²|g|²/r, for a change that turns a vein, since only r conducts across one. The
decay pushes back too, and both together at the rate J.

A two-step method that divides its defect by d is stable while d > ½(1 + ΔtJ). An excess of d over
1 holds back the slow modes, and is most of the scheme's error. So d is as small as is safe: the
line solves take the part that all changes need, and each model scales down those that need more.
"""

from typing import NamedTuple

from petscnet.runtime.jit import Field, subroutine
from petscnet.runtime.lanes import Lanes, load

BASE = 0.625  # ½ is the edge of stability, and up to 0.54 thin veins still rock to and fro
TINY = 1e-250


class ImplicitStep(NamedTuple):
    """A step whose line solves have the diagonal max(1, BASE + scale·rate)."""

    dt: float
    scale: float
    rate: Field
    stiffening: float  # ∂(rate·u)/∂u along u, over the rate, where |C| is far above epsilon
    epsilon: float


@subroutine
def diagonal(step: ImplicitStep, i: int) -> Lanes:
    return max(BASE + step.scale * load(step.rate, i), 1.0)


@subroutine
def decay_along(step: ImplicitStep, i: int, part: Lanes, size: Lanes) -> Lanes:
    """The decay's share of J, for a change that strengthens a `part` of a C of this `size`."""
    share = part * part / (size * (size + step.epsilon) + TINY)
    return load(step.rate, i) * (1.0 + (step.stiffening - 1.0) * share)


@subroutine
def is_gentle(step: ImplicitStep, d: Lanes, decay: Lanes, push: Lanes, conductance: Lanes) -> Lanes:
    """Whether `withheld_share` is 0."""
    return _needed(step, decay, push, conductance) <= d * conductance


@subroutine
def withheld_share(
    step: ImplicitStep, d: Lanes, decay: Lanes, push: Lanes, conductance: Lanes
) -> Lanes:
    """For J = decay + push/conductance."""
    given = d * conductance
    return 1.0 - (given + TINY) / (max(_needed(step, decay, push, conductance), given) + TINY)


@subroutine
def _needed(step: ImplicitStep, decay: Lanes, push: Lanes, conductance: Lanes) -> Lanes:
    return BASE * (conductance + step.dt * (decay * conductance + push))
