"""Whether a run's state is the one that the equation has at the run's time.

Along its own path a solution obeys ⟨f(u), u_t⟩ = ‖u_t‖², which for a gradient flow is the identity
−dE/dt = ‖u_t‖². A scheme that damps stiff terms can follow the right path at the wrong speed, and
then the two sides differ. Their ratio says how much time each step gains or loses.
"""

from dataclasses import dataclass
from typing import NamedTuple

# A motion that would change u by less than this in all the time so far has no speed worth keeping.
_STANDSTILL = 0.03
_OFF = 0.05  # of the time


class Motion(NamedTuple):
    """Speeds along the direction in which the state moves, relative to ‖u‖."""

    flow: float  # the equation's, f(u)
    scheme: float  # the step's own

    def delay(self, time: float) -> float:
        """The share of a step at this `time` by which the state falls behind; < 0 if it gains."""
        fastest = max(abs(self.flow), abs(self.scheme))
        return (self.flow - self.scheme) / (fastest + _STANDSTILL / time)


@dataclass(frozen=True)
class Clock:
    lag: float = 0.0  # the time that the steps have lost so far; negative if they have gained
    off_since: float | None = None

    def delayed(self, by: float, time: float, relaxation_rate: float) -> "Clock":
        """A lag that is short beside the flow's relaxation time is no fault, however early."""
        lag = self.lag + by
        is_off = (abs(lag) - _OFF * time) * relaxation_rate > _OFF
        return Clock(lag, time if self.off_since is None and is_off else self.off_since)
