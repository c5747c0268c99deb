"""The two halves of a power, written so that they vectorise.

numba's own never do, and numpy's only on CPUs with AVX-512. Elsewhere they take a fifth of a step.
"""

import math

import numpy as np

from petscnet.runtime.jit import recurrence

_BIAS, _FRACTION_BITS = 1023, 52
# The low bits of this number plus a small integer are that integer. AVX2 cannot convert otherwise.
_CARRIER = 2.0**_FRACTION_BITS
_CARRIER_BITS = int(np.float64(_CARRIER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Taylor coefficients, the highest first: of log₂((1 + s)/(1 − s))/s in s², and of 2^f.
_LOG_SERIES = tuple(2 / ((2 * k + 1) * math.log(2)) for k in reversed(range(10)))
_EXP_SERIES = tuple(math.log(2) ** k / math.factorial(k) for k in reversed(range(14)))


@recurrence
def _with_bits(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@recurrence
def log2(x: float) -> float:
    """From x = 2ⁿ·m, with m between √½ and √2. x must be finite, and at least 1e-307."""
    bits = np.float64(x).view(np.int64)
    biased = (bits - _ROOT_HALF_BITS + (_BIAS << _FRACTION_BITS)) >> _FRACTION_BITS
    n = _with_bits(biased | _CARRIER_BITS) - (_CARRIER + _BIAS)
    m = _with_bits(bits - ((biased - _BIAS) << _FRACTION_BITS))
    s, series = (m - 1.0) / (m + 1.0), 0.0
    for coefficient in _LOG_SERIES:
        series = series * (s * s) + coefficient
    return n + s * series


@recurrence
def exp2(t: float) -> float:
    """From t = n + f, with |f| ≤ ½. The extreme n have the bits of 0 and of infinity."""
    t = min(max(t, -_BIAS), _BIAS + 1.0)
    n, series = np.rint(t), 0.0
    for coefficient in _EXP_SERIES:
        series = series * (t - n) + coefficient
    biased = np.float64(n + (_CARRIER + _BIAS)).view(np.int64)
    return series * _with_bits(biased << _FRACTION_BITS)
