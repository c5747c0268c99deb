"""What a simulation needs from a time scheme."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from petscnet.runtime.memory import Array
from petscnet.schemes.system import State, System


class Scheme(ABC):
    """`state` is always the last good state: a step that fails leaves it as it was."""

    controls_error = False  # by -tolerance; else -dt sets its accuracy

    def __init__(self, system: System, state: State) -> None:
        settings = system.settings
        self._given_dt = settings.dt or min(np.divide(settings.size, settings.N).tolist())
        self.system, self.state = system, state
        self._next = system.new_state()
        self.rejections = 0

    @abstractmethod
    def advance(self, t_end: float) -> None:
        """Take one step, not beyond `t_end`."""

    @abstractmethod
    def memory(self) -> tuple[dict[str, float], list[Array]]:
        """The numbers and ghosted planes, beyond `state`, that a checkpoint must keep.

        Among the numbers, "dt" is the longest that the next step can be.
        """

    @abstractmethod
    def recall(self, numbers: Mapping[str, float], planes: Array | None, changed: bool) -> None:
        """Go on from a restored `state` and its `memory`, which is empty after another scheme.

        The options may have `changed` since.
        """

    def state_at(self, time: float) -> State:
        """The state to show for a time within the last step. It does not disturb the run."""
        return self.state
