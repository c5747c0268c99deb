"""How exactly the pressure is solved for. A solve ends once

    ‖S − Ap‖ ≤ rtol·‖S′‖,        rtol = min(-ksp_rtol, max(speed/10, floor)),

or at -ksp_atol. S′ is the part of S that drives a flow. A pressure that is off by δ moves the state
at about δ times its relaxation rate, so `speed` is ‖u_t‖/‖u‖ in that unit.
"""

import math

from petscnet.runtime.petsc import PETSc
from petscnet.settings.options import Settings

_LOOSE = 1e-6  # a tighter rtol may be all that round-off allows


class Tolerance:
    def __init__(self, ksp: "PETSc.KSP", settings: Settings) -> None:
        self._ksp = ksp
        round_off = min(1e-14 * max(settings.N) ** 2, _LOOSE)
        self.floor = round_off if settings.steady_tolerance else _LOOSE
        self.speed = math.inf  # a scheme that needs the speed to be right keeps this up to date

    @property
    def rtol(self) -> float:
        return min(self._ksp.rtol, max(self.speed / 10, self.floor))

    def allowed(self, drive_norm: float) -> float:
        return max(self.rtol * drive_norm, self._ksp.atol)

    def with_headroom(self, allowed: float, residual: float) -> float:
        """What to aim at where solves are dear: one that only just passes makes a poor guess."""
        return min(allowed, residual / 2) if self.rtol >= _LOOSE else allowed


def default_rtol(
    settings: Settings, pc_type: str, controls_error: bool, is_cautious: bool = False
) -> str:
    """-ksp_rtol, such that TestD's |C| at t = 2 stays within 1e-3 of a run with 1e-12.

    At a given residual, less error is left on a finer grid, and far less by the geometric cycle.
    Studies are cautious: they keep the values by which their cached runs are named.
    """
    is_geometric = pc_type == "python"
    rtol = 1e-3 if is_geometric else min(max(min(settings.N) / 750_000, 2e-4), 1e-3)
    if not (is_geometric or is_cautious):
        rtol *= min(max(min(settings.N) / 300, 1), 2)
    if controls_error:  # or the solver's noise would set the step
        share = 1 if is_geometric and not is_cautious else 10
        rtol = max(min(rtol, settings.tolerance / share), 1e-10)
    return f"{rtol:.3g}"
