"""What a time scheme needs from a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from petscnet.settings.options import Settings

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Cost:
    """A user's metabolic cost M(s) of the modulus s = |C|, and M′ if they have it."""

    value: Callable[[Array], Array]
    derivative: Callable[[Array], Array] | None = None

    def slope(self, s: Array) -> Array:
        if self.derivative:
            return self.derivative(s)
        step = 1e-5 * s
        return (self.value(s + step) - self.value(s - step)) / (2 * step)


class Model(ABC):
    """u_t = D²Δu + drive(u, c²∇p⊗∇p) − rate(u)·u, for the components u of one rank's block.

    The energy is Σ weights·D²/2·|∇u|² + c²Sp + M(|C|), so that −∂E/∂u = weights·u_t.
    """

    weights: Array
    standard_start: tuple[str, ...]
    degree: int  # of C as a polynomial in u
    least_modulus: float  # at which a user's cost is differentiated

    def __init__(
        self, settings: Settings, inside: NDArray[np.uint8], rate: Array, cost: Cost | None
    ) -> None:
        self.alpha, self.gamma, self.epsilon = settings.alpha, settings.gamma, settings.epsilon
        self.regularization = settings.regularization
        self.inside, self.rate, self.cost = inside, rate, cost

    @abstractmethod
    def conductivity(self, u: Array) -> Array:
        """(C11, C12, C22), valid until the next call."""

    @staticmethod
    @abstractmethod
    def modulus(u: Array) -> Array:
        """|C| or |m|, as a new array."""

    def tensor_modulus(self, u: Array) -> Array:
        """|C|, as a new array."""
        return self.modulus(u) ** self.degree

    @abstractmethod
    def metabolize(self, u: Array, scratch: Array) -> float:
        """Set `rate` for u, and return the sum of M(|C|) over the block."""

    @abstractmethod
    def adi_terms(self, u: Array, activation: Array) -> tuple[Array, Array]:
        """The explicit F and the implicit R of the paper's scheme, which may overwrite them.

        R has one plane for all components, or one for each.
        """

    @abstractmethod
    def drive(self, u: Array, activation: Array, out: Array) -> None:
        """The activation term."""

    @abstractmethod
    def restrain(
        self, u: Array, activation: Array, r: Array, beta: float, scale: float, change: Array
    ) -> float:
        """Scale down the parts of a `change` that the pressure would answer too strongly.

        See `kernels.feedback`. Returns the weighted sum of squares of what was withheld.
        """

    @property
    def cost_round_off(self) -> float:
        """The error of M that remains as C vanishes, and the energy with it."""
        return 0.0

    @property
    def stiffening(self) -> float:
        """The derivative of rate·u along u, over the rate. Unknown for a user's cost."""
        return 1.0 if self.cost else self.degree * self.gamma - 1

    @abstractmethod
    def make_admissible(self, u: Array) -> None:
        """Move u to the nearest value whose C is positive semidefinite."""

    @abstractmethod
    def aligned(self, s: Array, angle: Array, near: Array) -> Array:
        """The components with C = s·e⊗e, for e at `angle`, that are closest to `near`."""

    def _apply_users_cost(self, cost: Cost, s: Array) -> float:
        """rate = M′(s)/s for C and M′(s) for m. It may be unbounded at s = 0, so it is capped."""
        cells = self.inside[1:-1, 1:-1] > 0
        s = s[1:-1, 1:-1][cells]
        floored = np.maximum(s, self.least_modulus)
        self.rate[...] = 0.0
        self.rate[1:-1, 1:-1][cells] = cost.slope(floored) / floored ** (2 - self.degree)
        return float(np.sum(cost.value(s))) if np.isfinite(self.rate).all() else np.nan
