"""The equilibrium wall: the outermost cells relax toward the steady state of the reaction terms."""

import numpy as np

from petscnet.kernels.diffusion import VANISHED
from petscnet.models.base import Array, Model

RELAXATION = 0.1


class EquilibriumWall:
    """The target is C = s·e⊗e with e along ∇p and s^(γ−1) = c²|∇p|²/α.

    Set from ∇p directly, that oscillates or blows up, since ∇p answers to s. So the flux
    q = (r + |C|)|∇p| is held instead, and s solves s^(γ−1)(r + s)² = c²q²/α: the same fixed point.
    """

    def __init__(self, model: Model, r: Array) -> None:
        inside = model.inside > 0
        enclosed = inside[:-2, 1:-1] & inside[2:, 1:-1] & inside[1:-1, :-2] & inside[1:-1, 2:]
        j, i = np.nonzero(inside[1:-1, 1:-1] & ~enclosed)
        self._model, self._cells = model, (..., j + 1, i + 1)
        self._r = r[(j + 1) % len(r), i + 1]

    def relax(self, old: Array, activation: Array, share: float) -> None:
        """Work out the wall cells' new values: a `share` of the way there from the `old` ones."""
        model, u = self._model, old[self._cells]
        xx, xy, yy = activation[self._cells]
        demand = (xx + yy) * (self._r + model.tensor_modulus(u)) ** 2 / model.alpha
        s = largest_root(demand, self._r, model.gamma)
        target = model.aligned(s, np.arctan2(2 * xy, xx - yy) / 2, u)
        moved = u + share * (target - u)
        self._moved = np.where(np.abs(moved) < VANISHED, 0.0, moved)

    def impose(self, new: Array) -> None:
        new[self._cells] = self._moved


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
