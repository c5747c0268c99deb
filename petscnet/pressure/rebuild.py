"""When to replace the preconditioner. It counts iterations, not seconds, so runs repeat exactly."""

from collections.abc import Mapping, Sequence

from petscnet.settings.values import switch

# What a build costs, in iterations with the preconditioner that it gives.
_BUILD_COST = {"python": 3, "jacobi": 1, "sor": 1, "none": 1}
_USUAL_BUILD_COST = 30
_NEVER = 2**62


class RebuildRule:
    """Rebuild once a solve costs more than the mean solve since the last build, with that build."""

    def __init__(self, interval: int, options: Mapping[str, str]) -> None:
        self._build_cost = _BUILD_COST.get(options["pc_type"], _USUAL_BUILD_COST)
        self._interval = interval
        if "ksp_reuse_preconditioner" in options and not interval:
            self._interval = _NEVER if switch(options["ksp_reuse_preconditioner"]) else 1
        self.restart()

    def restart(self) -> None:
        self._solves, self._iterations, self._recent = 0, 0.0, 0.0

    def memory(self) -> list[float]:
        return [self._solves, self._iterations, self._recent]

    def recall(self, numbers: Sequence[float]) -> None:
        solves, self._iterations, self._recent = numbers
        self._solves = int(solves)

    def record(self, iterations: float) -> None:
        self._solves += 1
        self._iterations += iterations
        self._recent += (iterations - self._recent) * max(1 / self._solves, 0.2)
        # The running mean smooths out noise, but a jump of this size counts at once.
        self._recent = max(self._recent, iterations - self._build_cost / 3)

    def is_due(self) -> bool:
        if self._interval:
            return self._solves >= self._interval
        # If the solves get easier by themselves, a stale preconditioner does not show in them.
        if self._iterations > 12 * self._build_cost:
            return True
        return self._recent * self._solves > self._build_cost + self._iterations
