"""Steady states that are known without a solver, for D = ε = 0, c = α = 1 and γ ≥ 1.

Where symmetry gives the flux q, the modulus s solves s^(γ−1)·(r + s)² = q², in the tensor and the
scalar model alike.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from petscnet.runtime.memory import Array

_NODES = 120_000  # of the midpoint rule; every kink of a flux lies between two intervals


@dataclass(frozen=True)
class Case:
    """The flux depends on one `place` in [0, 1], at which the domain has the cross-`section`."""

    problem: Callable[[int], dict[str, Any]]  # the options that pose it on N cells a side
    place: Callable[..., Array]
    flux: Callable[[Array], Array]
    section: Callable[[Array], Array | float]
    r: float = 0.0  # 0 is a limit, which the runs approach as 1/N²
    gammas: tuple[float, ...] = (1, 1.5, 2)
    coarser: int = 1  # the study divides its N by this

    def options(self, N: int) -> dict[str, Any]:
        common = {"D": 0, "epsilon": 0, "c": 1, "alpha": 1, "r": self.r or N**-2}
        return common | {"N": N, "size": 1} | self.problem(N)

    def modulus(self, gamma: float, *coordinates: Array) -> Array:
        return steady_modulus(self.flux(self.place(*coordinates)), gamma, self.r)

    def energy(self, gamma: float) -> float:
        """∫ q²/(r + s) + s^γ/γ."""
        places = (np.arange(_NODES) + 0.5) / _NODES
        q = self.flux(places)
        s = steady_modulus(q, gamma, self.r)
        return float(np.mean((q**2 / (self.r + s) + s**gamma / gamma) * self.section(places)))


def steady_modulus(q: Array, gamma: float, r: float) -> Array:
    """By bisection, from its value for r = 0. It is 0 where the equation has no root."""
    low, high = np.zeros(np.shape(q)), np.abs(q) ** (2 / (gamma + 1)) + 1e-300
    for _ in range(60):
        s = (low + high) / 2
        is_above = s ** (gamma - 1) * (r + s) ** 2 >= q**2
        low, high = np.where(is_above, low, s), np.where(is_above, s, high)
    return high


def _ball(dimension: int) -> Case:
    """Of radius 1. The source is 1 within ρ = 1/3, and an even sink beyond 2/3 balances it."""
    rho = "sqrt(" + "+".join(f"({name}-1)^2" for name in "xyz"[:dimension]) + ")"

    def problem(N: int) -> dict[str, Any]:
        def share(depth: str) -> str:  # of a cell: sampling a jump would scatter the errors
            return f"min(max(0.5+({depth})*{N / 2},0),1)"

        box = {"N": (N,) * dimension, "size": (2,) * dimension, "domain": f"1-{rho}"}
        return box | {"source": share(f"1/3-{rho}"), "sink": share(f"{rho}-2/3")}

    def flux(rho: Array) -> Array:
        entered = rho.clip(0, 1 / 3) ** dimension
        left = ((3 * rho).clip(2, 3) ** dimension - 2**dimension) / (3**dimension - 2**dimension)
        return (entered - left / 3**dimension) / (dimension * rho ** (dimension - 1))

    return Case(
        problem,
        place=lambda *coordinates: np.sqrt(sum((each - 1) ** 2 for each in coordinates)),
        flux=flux,
        section=lambda rho: 2 * math.pi * rho * (2 * rho) ** (dimension - 2),
        coarser=dimension - 1,
    )


CASES = {
    "line": Case(
        lambda N: {"N": (N, 4), "source": "pi*cos(pi*x)"},
        place=lambda x, y: x + 0 * y,
        flux=lambda x: np.sin(math.pi * x),
        section=lambda x: 1.0,
        r=0.5,
    ),
    # At γ = 1 the flow takes the shortest way, straight from one rectangle to the other.
    "rectangles": Case(
        lambda N: {"source": "2*(abs(y-1/2)<1/4)*((abs(x-1/4)<1/8)-(abs(x-3/4)<1/8))"},
        place=lambda x, y: x * (abs(y - 1 / 2) < 1 / 4),
        flux=lambda x: 2 * (3 / 8 - abs(x - 1 / 2)).clip(0, 1 / 4),
        section=lambda x: 1 / 2,
        gammas=(1,),
    ),
    "disc": _ball(2),
    "ball": _ball(3),
}
