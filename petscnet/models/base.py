"""What a model must say, and what it may say to be fast."""

from abc import ABC, abstractmethod

import numpy as np

from petscnet.models.feedback import Stabiliser
from petscnet.runtime.jit import Weights
from petscnet.runtime.memory import Array
from petscnet.runtime.packs import Cells


class Model(ABC):
    """The unknowns u, of which the conductivity C is a polynomial, and their equation

        u_t = D²Δu + drive(u, G) − rate(|C|)·u,        G = c² ∇p⊗∇p.

    It is the gradient flow of  ∫ Σ weights·D²/2·|∇u|² + c²Sp + M(|C|):  −∂E/∂u = weights·u_t.
    `models.metabolism` has M and the rate. Arrays are stacks of planes; see `models.symmetric`.
    """

    equation: str  # for -help
    symbol: str  # of the modulus, in pictures
    degree: int  # of C in u
    components: tuple[str, ...]  # as fields files name them
    norm_weights: Weights  # the modulus is √(Σ norm_weights·u²), and |C| its `degree`-th power
    standard_start: tuple[str, ...]
    admissible = ""  # set if u is itself a tensor, or a number, that must stay semidefinite
    takes_epsilon = True
    default_solver = "gamg"

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension

    @abstractmethod
    def conductivity(self, u: Array) -> Array:
        """C."""

    @abstractmethod
    def drive(self, u: Array, G: Array) -> Array:
        """The activation term."""

    @abstractmethod
    def aligned(self, s: Array, e: Array, near: Array) -> Array:
        """The u that conducts s along the unit vector e, with |C| = s, and is closest to `near`."""

    @property
    def weights(self) -> Weights:
        return tuple(self.degree * each for each in self.norm_weights)

    def modulus(self, u: Array) -> Array:
        return np.sqrt(np.einsum("k,k...,k...->...", self.norm_weights, u, u))

    def tensor_modulus(self, u: Array) -> Array:
        """|C|."""
        return self.modulus(u) ** self.degree

    # The schemes call the rest at each step, so it works on planes with ghosts, by kernels.

    @abstractmethod
    def restrain(
        self, u: Array, G: Array, r: Array, step: Stabiliser, cells: Cells, change: Array
    ) -> None:
        """Scale down the parts of a `change` that would be unstable; see `models.feedback`."""

    def conductivity_in(self, u: Array, cells: Cells, spare: Array) -> Array:
        """`conductivity`, ghosts included. It may use the `spare` planes."""
        return self.conductivity(u)

    def drive_in(self, u: Array, G: Array, cells: Cells, spare: Array) -> Array:
        """`drive`, which may use the `spare` planes, one for each component."""
        spare[...] = self.drive(u, G)
        return spare

    def split(
        self, u: Array, G: Array, rate: Array, cells: Cells, spare: Array
    ) -> tuple[Array, Array]:
        """The paper's explicit F and implicit R, with F − R·u = drive − rate·u.

        R has one plane for all components, or one for each. `spare` has two for each.
        """
        return self.drive_in(u, G, cells, spare[: len(u)]), rate[np.newaxis]
