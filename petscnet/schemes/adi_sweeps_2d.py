"""The order of an ADI step's kernels, and of the messages between them."""

import numpy as np

from petscnet.runtime.memory import Array, large_zeros
from petscnet.schemes import adi_2d
from petscnet.schemes.system import State, System


class Sweeps:
    """With μ = Δt·D²/2, for both orders (a, b) of the directions x and y:

        (1 − μ La) v            = (1 + μ Lb) uⁿ + Δt·F
        (1 − μ Lb + Δt·R) u_ab  = (1 + μ La) v
        uⁿ⁺¹ = (u_xy + u_yx) / 2

    A start that jumps at the wall makes this overshoot when μ/h² > ½. The first two steps are then
    damped: 2μ on the left, and 0 in place of μ on the right.
    """

    may_overshoot = True

    def __init__(self, system: System) -> None:
        self._system = system
        self._factored_step: adi_2d.Step | None = None
        self._pivots: list[Array] = []

    def step(self, u: Array, F: Array, R: Array, least: float, new: State, spare: Array) -> None:
        """The eliminations work in place, and overwrite F, R and a `spare` plane for each of R."""
        system, inside, dt, out = self._system, self._system.grid.inside, new.dt, new.u
        (along_x, along_y), (hx, hy) = system.lines.joiners, system.grid.spacing
        mu = dt * system.settings.D**2 / 2
        damped = new.step <= 2 and mu / min(hx, hy) ** 2 > 0.5 * (1 + 1e-9)
        left, right = (2 * mu, 0.0) if damped else (mu, 1.0)
        step = adi_2d.Step(system.diffusion.wall, dt, left / hx**2, left / hy**2, right)
        dx, dy = self._first_pivots(step)
        xy, xy_pivots, yx, yx_pivots = F, spare, out, R

        adi_2d.begin(u, inside, step, dx, dy, xy, yx)
        along_x.join(xy, dx[np.newaxis], step.wx, 1.0)
        along_y.join(yx, dy[np.newaxis], step.wy, 1.0)
        adi_2d.turn_to_y(R, inside, step, dx, xy, xy_pivots)
        adi_2d.turn_to_x(yx_pivots, inside, step, dy, yx)
        along_y.join(xy, xy_pivots, step.wy, least)
        along_x.join(yx, yx_pivots, step.wx, least)
        adi_2d.finish(step, xy, xy_pivots, yx, yx_pivots)

    def _first_pivots(self, step: adi_2d.Step) -> list[Array]:
        """dx and dy, which change only with the step. A rectangle needs one line of each."""
        if step != self._factored_step:
            inside, is_masked = self._system.grid.inside, self._system.grid.is_masked
            masks = (inside, inside) if is_masked else (inside[:3], inside[:, :3].copy())
            self._factored_step, self._pivots = step, [large_zeros(mask.shape) for mask in masks]
            for mask, along_x, d in zip(masks, (True, False), self._pivots, strict=True):
                adi_2d.factor(mask, step, along_x, d)
        return self._pivots
