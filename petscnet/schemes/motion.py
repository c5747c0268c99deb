"""What an adaptive step says of its error, and of the flow's true speed."""

import math
from typing import NamedTuple

_MOST_WITHHELD = 0.3  # of a step's change
_FADING = 0.9
_ROUND_OFF = 1e-15


class Motion(NamedTuple):
    """Lengths, relative to ‖u‖.

    The stabilisation of a long step acts as inertia. The step then coasts at the speed of the one
    before, which may be a hundredth of the flow's, so its change alone would fake a steady state.
    """

    miss: float  # from the prediction
    withheld: float
    coasted: float  # the prediction's own length
    driven: float  # Δt·u_t along the prediction

    @property
    def error(self) -> float:
        return math.hypot(self.miss, self.withheld) / 2

    @property
    def overshoots(self) -> bool:
        """Such a step coasts against the flow, and would swing for good unless it is stopped."""
        return self.withheld > _ROUND_OFF and self.driven < -self.coasted

    def lags(self, moved: float) -> bool:
        """Whether a longer step would only advance the clock."""
        follows = 0 < self.coasted / 2 <= self.driven <= 2 * self.coasted
        return self.withheld > (_MOST_WITHHELD * moved if follows else 0.0) + _ROUND_OFF

    def speed(self, moved: float, dt: float, before: float) -> float:
        """‖u_t‖/‖u‖. Inertia swings it through 0 now and then, so it only fades from `before`."""
        if self.withheld <= _ROUND_OFF:
            return moved / dt
        seen = max(math.hypot(moved, self.withheld), abs(self.driven)) / dt
        return max(seen, _FADING * before) if math.isfinite(before) else seen
