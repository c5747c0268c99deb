"""What the members of an ensemble say together."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit


class Estimate(NamedTuple):
    """A mean, and Student's 95% interval for it. What too few values cannot give is None."""

    mean: float | None
    low: float | None
    high: float | None
    deviation: float | None
    members: int

    def could_give(self, value: float | None) -> bool | None:
        """Whether it lies in the 95% interval for one more member: the prediction interval."""
        if value is None or self.mean is None or self.high is None:
            return None
        return abs(value - self.mean) <= (self.high - self.mean) * math.sqrt(self.members + 1)


def estimate(rows: Sequence[Mapping[str, Any]], column: str) -> Estimate:
    """From the members that have a value in this column."""
    values = [row[column] for row in rows if row[column] is not None]
    if len(values) < 2:
        return Estimate(float(values[0]) if values else None, None, None, None, len(values))
    mean, deviation = float(np.mean(values)), float(np.std(values, ddof=1))
    reach = float(stdtrit(len(values) - 1, 0.975)) * deviation / math.sqrt(len(values))
    return Estimate(mean, mean - reach, mean + reach, deviation, len(values))
