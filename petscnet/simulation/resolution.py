"""Whether the grid resolves the veins. docs/reproducible.md has the calibration."""

import math
from collections.abc import Callable

import numpy as np

from petscnet.runtime.parallel import total
from petscnet.schemes.system import State, System
from petscnet.space.diffusion import Diffusion

# A Gaussian profile's width at half its height, over ‖u‖/‖∇u‖.
_WIDTH_PER_LENGTH = 2 * math.sqrt(math.log(2))
# Of a settled vein, over the length D/√rate at which diffusion balances the decay.
_WIDTH_PER_BALANCE = 5.0
_FEWEST_CELLS, _ENOUGH_CELLS = 2.5, 4.0
_STEPS_BETWEEN_LOOKS = 16


class ResolutionWatch:
    """Its methods are collective."""

    def __init__(self, system: System, warn: Callable[[str], None]) -> None:
        self._system, self._warn = system, warn
        self._h = max(system.grid.spacing)
        self._across_faces = Diffusion(system.grid, "neumann")  # a jump at a wall is no vein
        self._has_warned = False

    def watch(self, state: State, is_last: bool) -> None:
        """Warn, once, if the veins have become too thin."""
        if (
            self._has_warned
            or state.step == 0
            or (state.step % _STEPS_BETWEEN_LOOKS and not is_last)
        ):
            return
        if (width := self._width(state)) < _FEWEST_CELLS * self._h:
            self._has_warned = True
            self._warn(
                f"at t = {state.time:.3g} the veins are {width / self._h:.1f} cells wide, too thin "
                f"for this grid: they may break into beads, or follow it. "
                + self._remedy(state, width)
            )

    def summary(self, state: State) -> dict[str, float | None]:
        width = self._width(state)
        return {"cells_per_vein": width / self._h if math.isfinite(width) else None}

    def _width(self, state: State) -> float:
        system = self._system
        size, _, roughness = self._across_faces.measure(state.u, state.u, system.model.weights)
        has_none = not (roughness * self._h**2 > 1e-12 * size and size > system.negligible_size)
        return math.inf if has_none else _WIDTH_PER_LENGTH * math.sqrt(size / roughness)

    def _remedy(self, state: State, width: float) -> str:
        """The grid bounds the width that it shows, so the balance tells where that is heading."""
        system, grid = self._system, self._system.grid
        if system.settings.D == 0:
            return "With -D 0 they thin down to the cells at any -N; raise -D."
        u = state.u[grid.owned][:, grid.inside[grid.owned] > 0]
        with np.errstate(all="ignore"):
            rate, square = system.metabolism.rate(u), system.model.modulus(u) ** 2
        decay, size = total(grid.comm, [np.sum(rate * square), square.sum()])
        if decay > 0:
            width = min(width, _WIDTH_PER_BALANCE * system.settings.D * math.sqrt(size / decay))
        longest = _rounded_up(_ENOUGH_CELLS * max(grid.size) / width)
        cells = [math.ceil(longest * side / max(grid.size)) for side in grid.size]
        is_square = len(cells) == 2 and cells[0] == cells[1]
        return (
            f"-N {','.join(map(str, cells[:1] if is_square else cells))} would do, or a larger -D."
        )


def _rounded_up(number: float) -> int:
    """To two digits."""
    unit = 10 ** max(math.floor(math.log10(number)) - 1, 0)
    return math.ceil(number / unit) * unit
