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
        """The one reduction in a step for all that is not arithmetic."""
        is_late = is_due = False
        if self._comm.rank == 0:
            is_late = self._is_late(listener.since, recorder.checkpoint_seconds if recorder else 0)
            is_due = bool(recorder and recorder.seconds_to_checkpoint <= (self._longest_step or 0))
        has_failed = bool(recorder and recorder.failure)
        votes = [listener.received, is_late, self._requested, is_due, has_failed]
        number, late, requested, due, failed = total(self._comm, votes, MPI.MAX)
        if recorder:
            recorder.checkpoint_is_due = bool(due)
            if failed:
                recorder.share_failure()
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
