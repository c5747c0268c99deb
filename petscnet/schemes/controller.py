"""The choice of the adaptive scheme's next step."""

import math
from dataclasses import dataclass

LARGEST_ERROR = 2.5  # in tolerances; a step beyond it is repeated
_LAG = 100  # weighs the lag against the correction, so that both give like errors late in a run
_CAUTION = 1.25  # the controller aims this far below the tolerance, for Euler's error
_MEMORY = 8  # steps
# Stiff modes decay only while the steps grow by less than half, which matters once they show.
_GROWTH, _NEGLIGIBLE = 1.3, 1e-3
# A step that lags behind the flow gains little by growing, and must not use up -t_end.
_CREEP, _STEPS_TO_SPARE = 1.006, 5000


@dataclass(frozen=True)
class StepError:
    """Half of the correction is the error of Euler's method, which is of order Δt².

    The lag is the time that a step loses, in relaxation times of the flow. It is of order Δt³, so
    its power ⅔ is again of order Δt², and the error of a whole run goes with the tolerance.
    """

    dt: float
    correction: float
    lag: float


@dataclass
class StepController:
    """A proportional-integral controller, which aims at an error of one tolerance.

    It takes the lag as a mean over recent steps. Stiff modes ring in it, and steps that followed
    the ringing would keep it going.
    """

    dt: float
    last_error: float = 1.0
    mean_lag: float = 0.0
    mean_cube: float = 0.0  # of Δt

    def in_tolerances(self, step: StepError, tolerance: float) -> float:
        lag, cube = self._means_after(step)
        late = abs(lag / cube) ** (2 / 3) * step.dt**2 / _LAG
        return math.hypot(_CAUTION * step.correction / 2, late) / tolerance

    def accept(self, step: StepError, error: float, keeps_up: bool, time_left: float) -> None:
        error = max(error, 1e-6)
        factor = error**-0.3 * (self.last_error / error) ** 0.15
        self.last_error, (self.mean_lag, self.mean_cube) = error, self._means_after(step)
        most = _GROWTH if error > _NEGLIGIBLE else 2.0
        if not keeps_up:
            most = _CREEP if step.dt * _STEPS_TO_SPARE < time_left else 1.0
        self.dt = step.dt * min(max(factor, 0.5), most)

    def reject_for_error(self, dt: float, error: float) -> None:
        self.dt = dt * (max(0.2, 0.9 / math.sqrt(error)) if math.isfinite(error) else 0.2)

    def reject_for_energy(self, dt: float) -> None:
        self.dt = 0.5 * dt

    def _means_after(self, step: StepError) -> tuple[float, float]:
        return (
            self.mean_lag + (step.lag - self.mean_lag) / _MEMORY,
            self.mean_cube + (step.dt**3 - self.mean_cube) / _MEMORY,
        )
