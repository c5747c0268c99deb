"""A local bound on the pressure's feedback, which lets it stay explicit at large steps.

If the flux through a cell were held, a change δC would change g = ∇p by −(rI + C)⁻¹ δC g, and the
activation would push back at a rate k. The true flux gives way, so the true rate is at most k. It
is largest, about c²|g|²/r, for a change that turns a vein, since only r conducts across one.

A two-step method with the implicit diagonal d is stable while 3βk < d. Beyond that, each part of
the change is scaled so that it is. Small steps are left exactly as they are, and keep their order.
"""

from petscnet.runtime.jit import subroutine

_MARGIN = 0.8  # ¾ is the edge of stability
TINY = 1e-250


@subroutine
def withheld_share(d: float, beta: float, push: float, conductance: float) -> float:
    """For the rate k = push/conductance."""
    return max(0.0, 1.0 - d * conductance / max(_MARGIN * (d * conductance + beta * push), TINY))
