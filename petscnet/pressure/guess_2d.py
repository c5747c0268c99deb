"""The kernel of the pressure's guess."""

from petscnet.runtime.jit import Line, Plane, Planes, kernel


@kernel
def combine(basis: Planes, weights: Line, out: Plane) -> None:
    """out = Σ weights[k]·basis[k]."""
    for j in range(out.shape[0]):
        out[j] = 0.0
        for k in range(weights.size):
            weight = weights[k]
            for i in range(out.shape[1]):
                out[j, i] += weight * basis[k, j, i]
