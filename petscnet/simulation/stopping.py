"""Why a run stops."""

import signal
import time

from mpi4py import MPI

from petscnet.runtime.interrupts import Listener
from petscnet.runtime.parallel import total
from petscnet.schemes.system import State
from petscnet.settings.options import Settings
from petscnet.simulation.recorder import Recorder

_EXIT_SECONDS = 1.0


class StopRule:
    """Any rank may get a signal or a request, so the ranks vote. Only rank 0's clock counts."""

    def __init__(self, settings: Settings, comm: MPI.Comm) -> None:
        self._settings, self._comm = settings, comm
        self._requested = False
        self._last_asked: float | None = None
        self._longest_step: float | None = None
        self.cause = ""  # of an interruption

    def request(self) -> None:
        self._requested = True

    def reached_end(self, state: State) -> str | None:
        if state.time >= self._settings.t_end:
            return "finished"
        return "steady" if state.change < self._settings.steady_tolerance else None

    def status(self, state: State, listener: Listener, recorder: Recorder | None) -> str | None:
        if status := self.reached_end(state):
            return status
        if self._settings.max_steps is not None and state.step >= self._settings.max_steps:
            return "max_steps"
        self._time_step(recorder.seconds_in_checkpoints if recorder else 0.0)
        self.cause = self._vote(listener, recorder)
        if self.cause == "-walltime" and recorder and recorder.checkpointed_step is None:
            recorder.write_checkpoint()  # its time was a cautious guess, and is now measured
            self.cause = self._vote(listener, recorder)
        return "interrupted" if self.cause else None

    def _vote(self, listener: Listener, recorder: Recorder | None) -> str:
        checkpoint_seconds = recorder.checkpoint_seconds if recorder else 0.0
        is_late = self._comm.rank == 0 and self._is_late(listener.since, checkpoint_seconds)
        number, late, requested = total(
            self._comm, [listener.received, is_late, self._requested], MPI.MAX
        )
        if number:
            listener.received = int(number)
            return signal.Signals(listener.received).name
        return "stop()" if requested else "-walltime" if late else ""

    def _time_step(self, seconds_in_checkpoints: float) -> None:
        before, self._last_asked = self._last_asked, time.monotonic() - seconds_in_checkpoints
        if before is not None:
            self._longest_step = max(self._longest_step or 0.0, self._last_asked - before)

    def _is_late(self, started: float, checkpoint_seconds: float) -> bool:
        """Whether another step and a checkpoint, with a margin of two, would overrun -walltime."""
        if self._settings.walltime is None or self._longest_step is None:  # one step at least
            return False
        needed = 2 * (self._longest_step + checkpoint_seconds) + _EXIT_SECONDS
        return time.monotonic() - started + needed > self._settings.walltime
