"""The equilibrium wall: the outermost cells relax toward the steady state of the reaction terms."""

from typing import Any

import numpy as np

from petscnet.mesh.blocks import faces, shifted
from petscnet.models.base import Model
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import VANISHED
from petscnet.space.stencil import Stencil

RELAXATION = 0.1


class EquilibriumWall:
    """The target is C = s·e⊗e with e along ∇p and s^(γ−1) = c²|∇p|²/α.

    Set from ∇p directly, that oscillates or blows up, since ∇p answers to s. So the flux
    q = (r + |C|)|∇p| is held instead, and s solves s^(γ−1)(r + s)² = c²q²/α: the same fixed point.
    """

    def __init__(self, model: Model, stencil: Stencil, alpha: float, gamma: float) -> None:
        inside = stencil.grid.inside > 0
        enclosed = np.all([shifted(inside, each) for each in faces(inside.ndim)], axis=0)
        self.cells: Any = (..., *np.nonzero(np.pad(inside[stencil.grid.owned] & ~enclosed, 1)))
        self._model, self._alpha, self._gamma = model, alpha, gamma
        self._r = np.broadcast_to(stencil.r, inside.shape)[self.cells]

    def relaxed(self, old: Array, activation: Array, share: float) -> Array:
        """The new values of `cells`: a `share` of the way there from the `old` ones."""
        model, u = self._model, old[self.cells]
        xx, xy, yy = activation[self.cells]
        demand = (xx + yy) * (self._r + model.tensor_modulus(u)) ** 2 / self._alpha
        s, angle = largest_root(demand, self._r, self._gamma), np.arctan2(2 * xy, xx - yy) / 2
        target = model.aligned(s, np.array([np.cos(angle), np.sin(angle)]), u)
        moved = u + share * (target - u)
        return np.where(np.abs(moved) < VANISHED, 0.0, moved)


def largest_root(demand: Array, r: Array, gamma: float) -> Array:
    """The largest s with s^(γ−1)(r + s)² = demand, or 0 where there is none."""
    if gamma == 1:
        return np.maximum(np.sqrt(demand) - r, 0.0)
    least = np.zeros_like(r)
    if gamma < 1:
        turning_point = r * (1 - gamma) / (1 + gamma)
        least = turning_point ** (gamma - 1) * (r + turning_point) ** 2
    solvable = demand > least
    log_demand, r = np.log(demand[solvable]), r[solvable]
    # In z = log s the equation is convex, so Newton's method descends to the root from this bound.
    z = log_demand / (gamma + 1)
    for _ in range(100):
        s = np.exp(z)
        step = ((gamma - 1) * z + 2 * np.log(r + s) - log_demand) / (gamma - 1 + 2 * s / (r + s))
        z -= step
        if np.all(step < 1e-12):
            break
    roots = np.zeros_like(demand)
    roots[solvable] = np.exp(z)
    return roots
