"""What a run notices of its own errors: thin veins, stripes, and a clock that is off.

docs/reproducible.md has the calibration.
"""

import math
from collections.abc import Callable

import numpy as np

from petscnet.runtime.parallel import total
from petscnet.schemes.system import State, System
from petscnet.simulation.stripes import cells_for, count_furrows, stripe_free_spacing
from petscnet.space.diffusion import Diffusion

# A Gaussian profile's width at half its height, over ‖u‖/‖∇u‖.
_WIDTH_PER_LENGTH = 2 * math.sqrt(math.log(2))
# Of a settled vein, over the length D/√rate at which diffusion balances the decay.
_WIDTH_PER_BALANCE = 5.0
_FEWEST_CELLS, _ENOUGH_CELLS = 2.5, 4.0
MOST_STRIPED = 0.005  # of the cells; the forks of resolved veins make a tenth of that
_STEPS_BETWEEN_LOOKS = 16


class Watch:
    """Warns once of each fault. Its methods are collective."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn, self._unseen = warn, [_too_coarse, _late_clock]

    def look(self, system: System, state: State, is_last: bool) -> None:
        if state.step and (is_last or state.step % _STEPS_BETWEEN_LOOKS == 0):
            for fault in list(self._unseen):
                if warning := fault(system, state):
                    self._unseen.remove(fault)
                    self._warn(warning)

    def summary(self, system: System, state: State) -> dict[str, float | None]:
        cells = _width(system, state) / max(system.grid.spacing)
        return {
            "cells_per_vein": cells if math.isfinite(cells) else None,
            "striped_share": _striped_share(system, state),
        }


def _too_coarse(system: System, state: State) -> str | None:
    """One warning, with an -N that cures both of the faults that show by now."""
    if not (faults := dict(filter(None, (_thin_veins(system, state), _stripes(system, state))))):
        return None
    remedy = _remedy(system, state, min(faults.values()))
    return f"at t = {state.time:.3g} {' Also, '.join(faults)} {remedy}"


def _thin_veins(system: System, state: State) -> tuple[str, float] | None:
    grid, width, h = system.grid, _width(system, state), max(system.grid.spacing)
    if width >= _FEWEST_CELLS * h:
        return None
    # The grid bounds the width that it shows, so the balance tells where that is heading.
    u = state.u[grid.owned][:, grid.in_domain]
    with np.errstate(all="ignore"):
        rate, square = system.metabolism.rate(u), system.model.modulus(u) ** 2
    decay, size = total(grid.comm, [np.sum(rate * square), square.sum()])
    balance = system.diffusivity(state.time) * math.sqrt(size / decay) if decay > 0 else math.inf
    spacing = min(width, _WIDTH_PER_BALANCE * balance) / _ENOUGH_CELLS
    return (
        f"the veins are {width / h:.1f} cells wide, too thin for this grid: they may break into "
        "beads, or follow it."
    ), spacing


def _stripes(system: System, state: State) -> tuple[str, float] | None:
    if (share := _striped_share(system, state)) <= MOST_STRIPED:
        return None
    D, least_r = system.diffusivity(state.time), system.stencil.least_r
    spacing = stripe_free_spacing(system.model, system.metabolism, D, least_r)
    if spacing >= max(system.grid.spacing):  # then they come from a rough input or long steps
        return None
    return (
        f"stripes and dots one cell wide cover {share:.1%} of the domain. They are the grid's, and "
        "a graph would count them as veins."
    ), spacing


def _late_clock(system: System, state: State) -> str | None:
    if (since := state.clock.off_since) is None:
        return None
    if system.settings.scheme == "adi":
        remedy = "Lower -dt, or use -preset fast"
    elif system.settings.steady_tolerance:
        remedy = "That does no harm to the steady state; for the way there, drop -steady_tolerance"
    else:
        remedy = "Lower -tolerance"
    return (
        f"from t = {since:.3g} on, the clock is off by over 5%: the steps are too long for the "
        f"motion, and a state is not the equation's at the time that it names. {remedy}."
    )


def _remedy(system: System, state: State, spacing: float) -> str:
    """`spacing` would do now. The tissue may yet grow, and its veins do not."""
    if system.settings.D == 0:
        return "With -D 0 they thin down to the cells at any -N; raise -D."
    spacing *= system.growth.at(state.time) / system.growth.largest()
    return f"-N {cells_for(spacing, system.grid.size)} would do, or a larger -D."


def _width(system: System, state: State) -> float:
    across_faces = Diffusion(system.grid, "neumann")  # a jump at a wall is no vein
    sums = across_faces.measure(state.u, state.u, system.model.weights)
    size, _, roughness = total(system.grid.comm, sums)
    is_flat = not roughness * max(system.grid.spacing) ** 2 > 1e-12 * size
    has_none = is_flat or not size > system.negligible_size
    return math.inf if has_none else _WIDTH_PER_LENGTH * math.sqrt(size / roughness)


def _striped_share(system: System, state: State) -> float:
    model, grid = system.model, system.grid
    count = count_furrows(state.u, model.norm_weights, model.degree, system.stencil.r, grid.packed)
    return float(total(grid.comm, count)[0] / grid.inside_count)
