"""C_t = D²ΔC + c² ∇p⊗∇p − α Q C, for the components (C11, C12, C22)."""

import math
from functools import cached_property

import numpy as np

from petscnet.kernels import feedback, reaction
from petscnet.models.base import Array, Model

_FLOOR = 1e-100  # keeps Q finite at ε = 0


class TensorModel(Model):
    weights = np.array([1.0, 2.0, 1.0])
    standard_start = ("1", "0", "1")
    degree = 1

    def conductivity(self, u: Array) -> Array:
        return u

    @staticmethod
    def modulus(u: Array) -> Array:
        return np.sqrt(u[0] ** 2 + 2 * u[1] ** 2 + u[2] ** 2)

    def metabolize(self, u: Array, scratch: Array) -> float:
        """rate = αQ = α b^(γ−2), with the regularised modulus b. M(0) = 0 and M′(s) = αQs."""
        alpha, gamma, epsilon, b = self.alpha, self.gamma, self.epsilon, scratch
        if self.cost:
            return self._apply_users_cost(self.cost, self.modulus(u))
        at_zero = alpha * epsilon**gamma * self._cells
        if self.regularization == "smooth":
            reaction.tensor_modulus(u, 0.0, epsilon**2, 0.0, _FLOOR, b)
            return (self._set_rate(b)[1] - at_zero) / gamma

        reaction.tensor_modulus(u, 0.0, 0.0, epsilon, _FLOOR, b)
        first, second = self._set_rate(b)
        # M = α(b^γ − ε^γ)/γ − αε(b^(γ−1) − ε^(γ−1))/(γ−1), whose last ratio is log(b/ε) at γ = 1.
        if abs(gamma - 1) > 1e-8:
            correction = (epsilon * first - at_zero) / (gamma - 1)
        else:
            logarithms = np.log(b, out=b)
            logarithms *= self.inside
            log_sum = logarithms[1:-1, 1:-1].sum() - self._cells * math.log(max(epsilon, _FLOOR))
            correction = alpha * epsilon * log_sum
        if self.regularization == "entries":  # no gradient flow: it reports the energy of `norm`
            reaction.tensor_modulus(u, epsilon, 0.0, 0.0, _FLOOR, b)
            self._set_rate(b)
        return (second - at_zero) / gamma - correction

    @property
    def cost_round_off(self) -> float:
        """M is a difference of terms that do not vanish with C."""
        factor = 1 / self.gamma + 1 / max(abs(self.gamma - 1), 1e-8)
        return 1e-13 * self.alpha * self.epsilon**self.gamma * factor

    def _set_rate(self, b: Array) -> tuple[float, float]:
        return reaction.power_law(b, self.gamma - 2, self.alpha, self.inside, self.rate)

    @cached_property
    def _cells(self) -> int:
        return int(np.count_nonzero(self.inside[1:-1, 1:-1]))

    def adi_terms(self, u: Array, activation: Array) -> tuple[Array, Array]:
        return activation, self.rate[np.newaxis]

    def drive(self, u: Array, activation: Array, out: Array) -> None:
        out[...] = activation

    def restrain(
        self, u: Array, activation: Array, r: Array, beta: float, scale: float, change: Array
    ) -> float:
        return feedback.restrain_tensor(u, activation, r, self.rate, beta, scale, change)

    def make_admissible(self, u: Array) -> None:
        reaction.clip_eigenvalues(u)

    def aligned(self, s: Array, angle: Array, near: Array) -> Array:
        cos, sin = np.cos(angle), np.sin(angle)
        return s * np.array([cos * cos, cos * sin, sin * sin])
