"""m_t = D²Δm + c² (∇p⊗∇p) m − α |m|^(2γ−2) m, for the components (m1, m2). C = m⊗m."""

from functools import cached_property

import numpy as np

from petscnet.kernels import feedback, reaction
from petscnet.models.base import Array, Model

_FLOOR = 1e-150**2  # keeps the power of |m|² finite


class VectorModel(Model):
    weights = np.array([2.0, 2.0])
    standard_start = ("1", "1")
    degree = 2

    @cached_property
    def _work(self) -> Array:
        """C during the pressure solve, and F and R during the step that follows it."""
        return np.zeros((4, *self.inside.shape))

    def conductivity(self, u: Array) -> Array:
        reaction.outer_product(u, self._work[:3])
        return self._work[:3]

    @staticmethod
    def modulus(u: Array) -> Array:
        return np.hypot(u[0], u[1])

    def metabolize(self, u: Array, scratch: Array) -> float:
        """rate = M′(s) = α s^(γ−1) for s = |C| = |m|², and M = α s^γ/γ."""
        s = scratch
        reaction.squared_length(u, _FLOOR, s)
        if self.cost:
            return self._apply_users_cost(self.cost, s)
        cost, _ = reaction.power_law(s, self.gamma - 1, self.alpha, self.inside, self.rate)
        return cost / self.gamma

    def adi_terms(self, u: Array, activation: Array) -> tuple[Array, Array]:
        force, decay = self._work[:2], self._work[2:]
        reaction.split_vector_reaction(u, activation, self.rate, force, decay)
        return force, decay

    def drive(self, u: Array, activation: Array, out: Array) -> None:
        reaction.multiply_tensor_vector(activation, u, out)

    def restrain(
        self, u: Array, activation: Array, r: Array, beta: float, scale: float, change: Array
    ) -> float:
        return feedback.restrain_vector(u, activation, r, self.rate, beta, scale, change)

    def make_admissible(self, u: Array) -> None:
        """m⊗m is positive semidefinite for every m."""

    def aligned(self, s: Array, angle: Array, near: Array) -> Array:
        direction = np.array([np.cos(angle), np.sin(angle)])
        return np.copysign(np.sqrt(s), (direction * near).sum(axis=0)) * direction
