"""The choice of the next step, for an error estimate that grows as its square."""

import math
from dataclasses import dataclass

_TARGET = 0.6  # of the tolerance


@dataclass
class StepController:
    """A proportional-integral controller."""

    dt: float
    last_error: float = _TARGET

    def accept(self, dt: float, error: float, lags: bool) -> None:
        error = max(error, 1e-6)
        factor = (_TARGET / error) ** 0.3 * (self.last_error / error) ** 0.15
        self.last_error = error
        self.dt = dt * min(max(factor, 0.5), 1.002 if lags else 2.0)

    def reject_for_error(self, dt: float, error: float) -> None:
        self.dt = dt * (max(0.2, 0.9 / math.sqrt(error)) if math.isfinite(error) else 0.2)

    def reject_for_energy(self, dt: float) -> None:
        self.dt = 0.5 * dt
