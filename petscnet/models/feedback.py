"""The stabiliser of the adaptive step: a bound J, cell by cell, on the rate of the reaction terms.

If the flux through a cell were held, a change δC would change g = ∇p by −(rI + C)⁻¹ δC g, and the
activation would push back at a rate k. The true flux gives way, so the true rate is at most k. It
is largest, about c²|g|²/r, for a change that turns a vein, since only r conducts across one. J is
the sum of k and the decay's rate.

The step divides its defect by max(a, base + βΔt·J), and is stable if base > ½. The line solves
divide by the part d that all entries of a change need. Before them, a model's `restrain` scales
down the entries that need more.
"""

from typing import NamedTuple

from petscnet.runtime.jit import Field, subroutine
from petscnet.runtime.lanes import Lanes, load

TINY = 1e-250


class Stabiliser(NamedTuple):
    """The line solves have the diagonal d = max(least, base + scale·rate)."""

    least: float
    base: float
    beta_dt: float
    scale: float
    rate: Field
    stiffening: float  # ∂(rate·u)/∂u along u, over the rate, where |C| is far above epsilon
    epsilon: float

    @classmethod
    def of(
        cls, a: float, beta_dt: float, rate: Field, stiffening: float, epsilon: float
    ) -> "Stabiliser":
        return cls(a, 0.55, beta_dt, beta_dt * max(1.0, stiffening), rate, stiffening, epsilon)


@subroutine
def diagonal(step: Stabiliser, i: int) -> Lanes:
    return max(step.base + step.scale * load(step.rate, i), step.least)


@subroutine
def decay_along(step: Stabiliser, i: int, part: Lanes, size: Lanes) -> Lanes:
    """The decay's share of J, for a change that strengthens a `part` of a C of this `size`."""
    share = part * part / (size * (size + step.epsilon) + TINY)
    return load(step.rate, i) * (1.0 + (step.stiffening - 1.0) * share)


@subroutine
def is_gentle(step: Stabiliser, d: Lanes, decay: Lanes, push: Lanes, conductance: Lanes) -> Lanes:
    """Whether `excess_share` is 0."""
    return _needed(step, decay, push, conductance) <= d * conductance


@subroutine
def excess_share(
    step: Stabiliser, d: Lanes, decay: Lanes, push: Lanes, conductance: Lanes
) -> Lanes:
    """The share of an entry to take off, where its J is decay + push/conductance."""
    given = d * conductance
    return 1.0 - (given + TINY) / (max(_needed(step, decay, push, conductance), given) + TINY)


@subroutine
def _needed(step: Stabiliser, decay: Lanes, push: Lanes, conductance: Lanes) -> Lanes:
    return step.base * conductance + step.beta_dt * (decay * conductance + push)
