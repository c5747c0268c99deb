"""What the members of an ensemble say together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from petscnet.studies.support.report import Row


class Estimate(NamedTuple):
    """A mean, and Student's 95% interval for it. What too few values cannot give is None."""

    mean: float | None
    low: float | None
    high: float | None
    deviation: float | None
    members: int


def estimate(rows: Sequence[Row], column: str) -> Estimate:
    """From the members that have a value in this column."""
    values = [row[column] for row in rows if row[column] is not None]
    if len(values) < 2:
        return Estimate(float(values[0]) if values else None, None, None, None, len(values))
    mean, deviation = float(np.mean(values)), float(np.std(values, ddof=1))
    reach = float(stdtrit(len(values) - 1, 0.975)) * deviation / math.sqrt(len(values))
    return Estimate(mean, mean - reach, mean + reach, deviation, len(values))
