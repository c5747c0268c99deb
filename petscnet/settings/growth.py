"""-growth: the tissue's size L(t), as a multiple of -size.

The grid is fixed in the tissue. In its frame the equations keep their form, with

    D → D/L,    c → c·L,    k → k·L²,    σ → σ/L.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from petscnet.runtime.errors import InputError, NumericalError
from petscnet.settings.expressions import evaluate, mentions, parse_expression

_LOOKS = 4097
_LEAST, _MOST = 1e-30, 1e30  # so that its square times a parameter's stays within floating point


def expression_in_t(value: Any) -> str:
    if callable(value):
        raise ValueError('it takes an expression in t, such as "1+t/2", and no function')
    parse_expression(text := " ".join(str(value).split()))
    if any(mentions(text, coordinate) for coordinate in "xyz"):
        raise ValueError("the tissue grows uniformly, so it may depend on the time t alone")
    return text


class Growth:
    def __init__(self, expression: str | None, t_end: float) -> None:
        self._text, self._term = expression, parse_expression(expression or "1")
        self._t_end, self.varies = t_end, callable(self._term)

    def at(self, time: float) -> float:
        size = float(evaluate(self._term, t=time))
        if not _LEAST <= size <= _MOST:
            raise NumericalError(self._fault(time, size))
        return size

    def over_run(self) -> tuple[NDArray, NDArray]:
        """Times, spaced evenly and also closely near the start, and the sizes then."""
        shares = np.union1d(np.linspace(0, 1, _LOOKS), np.geomspace(1e-9, 1, _LOOKS))
        times = self._t_end * shares
        return times, np.broadcast_to(evaluate(self._term, t=times), times.shape)

    def largest(self) -> float:
        return float(self.over_run()[1].max())

    def check(self) -> None:
        times, sizes = self.over_run()
        if (is_bad := ~((sizes >= _LEAST) & (sizes <= _MOST))).any():
            raise InputError(self._fault(times[is_bad][0], sizes[is_bad][0]))

    def _fault(self, time: float, size: float) -> str:
        found = f"{size:.3g}" if math.isfinite(size) else "not finite"
        return (
            f"-growth {self._text} is {found} at t = {time:.6g}. It is the tissue's size, and must "
            "be positive and finite up to -t_end."
        )
