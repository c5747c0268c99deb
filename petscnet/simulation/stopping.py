"""Why a run stops."""

import signal
import time

from mpi4py import MPI

from petscnet.interrupts import Listener
from petscnet.parallel import total
from petscnet.schemes.system import State
from petscnet.settings.options import Settings

_EXIT_SECONDS = 1.0


class StopRule:
    """Any rank may get a signal or a request, so the ranks vote. Only rank 0's clock counts."""

    def __init__(self, settings: Settings, comm: MPI.Comm) -> None:
        self._settings, self._comm = settings, comm
        self._requested = False
        self._last_asked: float | None = None
        self._longest_step = 0.0
        self.cause = ""  # of an interruption

    def request(self) -> None:
        self._requested = True

    def reached_end(self, state: State) -> str | None:
        if state.time >= self._settings.t_end:
            return "finished"
        return "steady" if state.change < self._settings.steady_tolerance else None

    def status(self, state: State, listener: Listener, checkpoint_seconds: float) -> str | None:
        if status := self.reached_end(state):
            return status
        if self._settings.max_steps is not None and state.step >= self._settings.max_steps:
            return "max_steps"
        is_late = self._comm.rank == 0 and self._is_late(listener.since, checkpoint_seconds)
        number, late, requested = total(
            self._comm, [listener.received, is_late, self._requested], MPI.MAX
        )
        if not (number or late or requested):
            return None
        self.cause = (
            signal.Signals(int(number)).name if number else "-walltime" if late else "stop()"
        )
        return "interrupted"

    def _is_late(self, started: float, checkpoint_seconds: float) -> bool:
        """Whether another step and a checkpoint, with a margin of two, would overrun -walltime."""
        before, now = self._last_asked, time.monotonic()
        self._last_asked = now
        if self._settings.walltime is None or before is None:  # a launch takes at least one step
            return False
        self._longest_step = max(self._longest_step, now - before)
        needed = 2 * (self._longest_step + checkpoint_seconds) + _EXIT_SECONDS
        return now - started + needed > self._settings.walltime
