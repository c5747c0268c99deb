"""The metabolic cost M(s) of s = |C|, and the rate at which it wears the unknowns away.

The decay term is M′(s)·∂s/∂u over the model's weights: rate·u, with rate = M′(s)·s^(degree−2).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from petscnet.models.base import Model
from petscnet.models.power_law import Base, power_law
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells
from petscnet.settings.options import Settings


@dataclass(frozen=True)
class Cost:
    """A user's M, and M′ if they have it."""

    value: Callable[[Array], Array]
    derivative: Callable[[Array], Array] | None = None

    def slope(self, s: Array) -> Array:
        if self.derivative:
            return self.derivative(s)
        step = 1e-5 * s
        return (self.value(s + step) - self.value(s - step)) / (2 * step)


class Metabolism(ABC):
    is_gradient = True  # whether the rate is that of the cost
    epsilon = 0.0
    round_off = 0.0  # of M, as far as it remains when C vanishes

    def __init__(self, model: Model, settings: Settings) -> None:
        self._model = model
        self.alpha, self.gamma = settings.alpha, settings.gamma
        self.stiffening = model.degree * self.gamma - 1  # ∂(rate·u)/∂u along u, over the rate

    @abstractmethod
    def cost(self, u: Array) -> Array:
        """M."""

    @abstractmethod
    def rate(self, u: Array) -> Array: ...

    @abstractmethod
    def evaluate(self, u: Array, cells: Cells, rate: Array) -> float:
        """Both in one pass, on planes with ghosts: fills `rate`, and returns ΣM over the block."""


def metabolism_of(model: Model, settings: Settings, cost: Cost | None, r: float) -> Metabolism:
    """`r` is the least permeability, which gives the conductivity its scale."""
    if cost:
        return OwnCost(model, settings, cost, least_modulus=2e-6 * r)
    return (RegularisedPower if model.takes_epsilon else Power)(model, settings)


class Power(Metabolism):
    """M = α s^γ/γ, for s = |m|²."""

    _FLOOR = 1e-150**2  # keeps the power finite

    def cost(self, u: Array) -> Array:
        return self.alpha / self.gamma * self._model.tensor_modulus(u) ** self.gamma

    def rate(self, u: Array) -> Array:
        s = np.maximum(self._model.tensor_modulus(u), self._FLOOR)
        return self.alpha * s ** (self.gamma - 1)

    def evaluate(self, u: Array, cells: Cells, rate: Array) -> float:
        base = Base(0.0, 0.0, 0.0, self._FLOOR, False)
        law = (self._model.norm_weights, base, self.gamma - 1, self.alpha)
        return power_law(u, *law, cells, rate)[0] / self.gamma


class RegularisedPower(Metabolism):
    """rate = αQ, with M(0) = 0 and M′(s) = αQs, and by -regularization

    norm: Q = (s + ε)^(γ−2),    smooth: Q = (s² + ε²)^((γ−2)/2),    entries: Q = |C + ε|^(γ−2).

    The last is no gradient, and has the M of the first.
    """

    _FLOOR = 1e-100  # keeps Q finite at ε = 0

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        self.epsilon, self._kind = settings.epsilon, settings.regularization
        self.is_gradient = self._kind != "entries" or len(model.components) == 1
        self._at_zero = self.alpha * self.epsilon**self.gamma
        self.round_off = 1e-13 * self._at_zero / min(self.gamma, max(abs(self.gamma - 1), 1e-8))

    def cost(self, u: Array) -> Array:
        b = self._regularised(u, "smooth" if self._kind == "smooth" else "norm")
        power = self.alpha * b ** (self.gamma - 1)
        return self._cost_from(power * b, power, np.log(b), 1)

    def rate(self, u: Array) -> Array:
        return self.alpha * self._regularised(u, self._kind) ** (self.gamma - 2)

    def evaluate(self, u: Array, cells: Cells, rate: Array) -> float:
        def sums(kind: str) -> tuple[float, float, float, float]:
            base = Base(*self._places(kind), self._FLOOR, True)
            law = (self._model.norm_weights, base, self.gamma - 2, self.alpha)
            return power_law(u, *law, cells, rate)

        first, second, logarithms, count = sums("smooth" if self._kind == "smooth" else "norm")
        if self._kind == "entries":
            sums("entries")
        return self._cost_from(second, first, logarithms, count)

    def _places(self, kind: str) -> tuple[float, float, float]:
        """What is added to each entry of C, to |C|², and to |C|."""
        e = self.epsilon
        return {"entries": (e, 0.0, 0.0), "smooth": (0.0, e * e, 0.0), "norm": (0.0, 0.0, e)}[kind]

    def _regularised(self, u: Array, kind: str) -> Array:
        on_entries, on_square, on_norm = self._places(kind)
        b = np.sqrt(self._model.modulus(u + on_entries) ** 2 + on_square) + on_norm
        return np.maximum(b, self._FLOOR)

    def _cost_from(self, top: Any, lower: Any, log_b: Any, cells: float) -> Any:
        """M from αb^γ, αb^(γ−1) and log b, for the regularised modulus b; or ΣM from their sums."""
        gamma, epsilon, at_zero = self.gamma, self.epsilon, self._at_zero * cells
        if self._kind == "smooth":
            return (top - at_zero) / gamma
        if abs(gamma - 1) > 1e-8:
            return (top - at_zero) / gamma - (epsilon * lower - at_zero) / (gamma - 1)
        log_ratio = log_b - cells * math.log(max(epsilon, self._FLOOR))
        return (top - at_zero) / gamma - self.alpha * epsilon * log_ratio


class OwnCost(Metabolism):
    """The rate may be unbounded at s = 0, so it is taken at `least_modulus` or above."""

    def __init__(self, model: Model, settings: Settings, cost: Cost, least_modulus: float) -> None:
        super().__init__(model, settings)
        self._cost, self._least_modulus, self.stiffening = cost, least_modulus, 1.0

    def cost(self, u: Array) -> Array:
        return self._cost.value(self._model.tensor_modulus(u))

    def rate(self, u: Array) -> Array:
        s = np.maximum(self._model.tensor_modulus(u), self._least_modulus)
        return self._cost.slope(s) * s ** (self._model.degree - 2)

    def evaluate(self, u: Array, cells: Cells, rate: Array) -> float:
        own = cells.own.view(bool)
        values = u[:, own]
        rate[...] = 0.0
        rate[own] = self.rate(values)
        return float(np.sum(self.cost(values))) if np.isfinite(rate).all() else math.nan
