"""A fixed step in three dimensions, where the paper's alternation would not be stable."""

from petscnet.mesh.tridiagonal import Diagonal
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import blend
from petscnet.schemes.system import State, System


class Sweeps:
    """With μ = Δt·D² and d = 1 + Δt·R:

        (d − μ Lx) d⁻¹ (d − μ Ly) d⁻¹ (d − μ Lz) uⁿ⁺¹ = uⁿ + Δt·F.

    The inverse of each factor has no negative entry. So the step is stable at any length, needs no
    damping, and keeps C semidefinite.
    """

    may_overshoot = False

    def __init__(self, system: System) -> None:
        self._system = system

    def step(self, u: Array, F: Array, R: Array, least: float, new: State, spare: Array) -> None:
        system, cells = self._system, self._system.grid.packed
        w = [new.dt * (system.settings.D / h) ** 2 for h in system.grid.spacing]
        blend(1, u, new.dt, F, cells, new.u)
        for components, rate in zip(new.u.reshape(len(R), -1, *u.shape[1:]), R, strict=True):
            system.lines.solve(components, Diagonal(1.0, new.dt, rate, least), w, spare[0])
