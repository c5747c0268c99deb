"""The paper's rule for a tensor model that starts out like a given vector model."""

import math


def matching_tensor_parameters(
    *, alpha: float, gamma: float, c: float, D: float, m: tuple[float, float]
) -> dict[str, object]:
    """Keywords for a tensor run, from a vector run's parameters and its constant start `m`.

    α doubles, γ grows by one, c grows by √2·|m|, D stays, and the start is m⊗m.
    """
    return {
        "model": "tensor",
        "alpha": 2 * alpha,
        "gamma": gamma + 1,
        "c": math.sqrt(2) * c * math.hypot(*m),
        "D": D,
        "initial": (m[0] * m[0], m[0] * m[1], m[1] * m[1]),
    }
