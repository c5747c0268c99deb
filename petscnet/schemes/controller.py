"""The choice of the next step, for an error estimate that grows as its square."""

import math
from dataclasses import dataclass

_TARGET = 0.8  # of the tolerance


@dataclass
class StepController:
    """A proportional-integral controller, under a ceiling learnt from rises of the energy."""

    dt: float
    last_error: float = _TARGET
    ceiling: float = 1e300

    def accept(self, dt: float, error: float) -> None:
        if error == 0:  # the fields have died away, and with them what the ceiling was learnt from
            self.ceiling = 1e300
        error = max(error, 1e-6)
        factor = (_TARGET / error) ** 0.3 * (self.last_error / error) ** 0.15
        self.last_error = error
        self.ceiling = min(self.ceiling * 1.002, 1e300)
        self.dt = min(dt * min(max(factor, 0.5), 2.0), self.ceiling)

    def reject_for_error(self, dt: float, error: float) -> None:
        self.dt = dt * (max(0.2, 0.9 / math.sqrt(error)) if math.isfinite(error) else 0.2)

    def reject_for_energy(self, dt: float) -> None:
        self.ceiling = 0.8 * dt
        self.dt = 0.5 * dt
