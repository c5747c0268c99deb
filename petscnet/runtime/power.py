"""log2 and exp2 on `Lanes`, for powers. The C library's would take a fifth of a step."""

import math

from petscnet.runtime.jit import subroutine
from petscnet.runtime.lanes import Lanes, nearest_exponent, rounded, two_to_the

# Taylor coefficients, the highest first: of log₂((1 + s)/(1 − s))/s in s², and of 2^f.
_LOG_SERIES = tuple(2 / ((2 * k + 1) * math.log(2)) for k in reversed(range(10)))
_EXP_SERIES = tuple(math.log(2) ** k / math.factorial(k) for k in reversed(range(14)))


@subroutine
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """The even and the odd powers apart, which halves the chain of dependent steps."""
    odd, even, square = coefficients[0], coefficients[1], x * x
    for k in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[k], even * square + coefficients[k + 1]
    return odd * x + even


@subroutine
def log2(x: Lanes) -> Lanes:
    """From x = 2ⁿ·m, with m between √½ and √2. x must lie between 1e-307 and 1e307."""
    n = nearest_exponent(x)
    unit = two_to_the(n)
    s = (x - unit) / (x + unit)
    return n + s * _polynomial(_LOG_SERIES, s * s)


@subroutine
def exp2(t: Lanes) -> Lanes:
    """From t = n + f, with |f| ≤ ½."""
    t = min(max(t, -1023.0), 1024.0)
    n = rounded(t)
    return _polynomial(_EXP_SERIES, t - n) * two_to_the(n)
