"""The time loop, from a run's options to its summary."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any

from mpi4py import MPI

from petscnet.models.metabolism import Cost
from petscnet.runtime import petsc
from petscnet.runtime.console import Console
from petscnet.runtime.errors import NumericalError, OutputError, PetscnetError
from petscnet.runtime.interrupts import Listener
from petscnet.runtime.memory import return_freed_memory
from petscnet.runtime.parallel import refuse_foreign_launcher, speaks
from petscnet.schemes.system import State
from petscnet.settings.resolve import stored_values
from petscnet.simulation import advice, costs, report, resources, restart
from petscnet.simulation.given import Given
from petscnet.simulation.grids import Grids
from petscnet.simulation.launch import open_launch
from petscnet.simulation.recorder import Recorder
from petscnet.simulation.stopping import StopRule
from petscnet.simulation.watch import Watch


class TimeLoop:
    """Creating it checks all input and solves for the first pressure."""

    def __init__(
        self,
        comm: MPI.Comm,
        words: list[str],
        keywords: dict[str, Any],
        cost: Cost | None,
        cleanup: ExitStack,
    ) -> None:
        speaker = comm.rank == 0 and (comm.size < MPI.COMM_WORLD.size or speaks())
        self._console = console = Console(speaker)
        self._cleanup = cleanup
        self._recorder: Recorder | None = None
        refuse_foreign_launcher()
        petsc.refuse_unsupported_build()
        given = Given(comm, words, keywords, console.warn)
        self.launch = launch = open_launch(comm, given, cleanup, console.warn)
        self._settings = settings = launch.settings
        console.quiet = settings.quiet
        for warning in advice.doubts(launch, has_cost=cost is not None):
            console.warn(warning)
        resources.check_index_range(settings, comm.size)
        self._memory = resources.check_memory(settings, launch.petsc.values, comm)
        costs.check_cost(cost, settings, launch.checkpoint)
        if cost:
            costs.check_agreement(cost, comm, console.warn)
        petsc.start_logging(launch.petsc.values)
        self.stop_rule, self._watch = StopRule(settings, comm), Watch(console.warn)
        self.grids = Grids(launch, comm, cost, cleanup, console.warn)
        self._solve_first_state()
        self._settle_stored_options()
        return_freed_memory()

    @property
    def _state(self) -> State:
        return self.grids.computation.scheme.state

    def _solve_first_state(self) -> None:
        self._first_failure: NumericalError | None = None
        started = time.monotonic()
        try:
            self.grids.computation.system.complete(self._state, self._state.u)
        except NumericalError as error:  # `run` reports it, with the folder in place
            self._first_failure = error
        self._seconds = time.monotonic() - started

    def _settle_stored_options(self) -> None:
        """Only a solve shows which of PETSc's options count, and so what a resume has changed."""
        computation, resumed = self.grids.computation, self.launch.resumed
        solver = self.launch.petsc.review(resumed.petsc if resumed else {}, self._console.warn)
        self._options = (
            stored_values(computation.provenance.settings) | solver if self.launch.folder else {}
        )
        self._changes: list[restart.Change] = []  # at this resume
        self._all_changes: list[restart.Change] = []
        if resumed:
            self._changes = restart.changed_options(computation, resumed, self._options)
            self._all_changes = resumed.checkpoint.progress.changes + self._changes
            restart.restore(computation, resumed.checkpoint, self._changes)

    def run(self, call_back: Callable[[], None], listener: Listener) -> dict[str, Any]:
        """Returns the summary."""
        if summary := self._begin():
            return summary
        recorder, console, grids = self._recorder, self._console, self.grids
        self._seconds -= time.monotonic()
        try:
            if self._first_failure:
                raise self._first_failure
            if recorder and not self.launch.checkpoint:
                recorder.record(self._state)
            console.begin_progress(self._state.time, self._settings.t_end)
            while True:
                grids.follow_growth(is_at_end=bool(self.stop_rule.reached_end(self._state)))
                call_back()
                status = self.stop_rule.status(self._state, listener, recorder)
                self._watch.look(grids.computation.system, self._state, is_last=bool(status))
                if status:
                    break
                grids.computation.scheme.advance(self._settings.t_end)
                if recorder:
                    recorder.record(self._state)
                console.show_progress(self._state)
        except (NumericalError, OutputError) as error:
            raise self._fail(error) from None
        finally:
            console.end_progress()
        return self._finish(status)

    def _begin(self) -> dict[str, Any] | None:
        """Get the folder ready. Returns the summary of a resumed run with nothing left to do."""
        launch, computation, folder = self.launch, self.grids.computation, self.launch.folder
        if folder and launch.resumed and (status := self.stop_rule.reached_end(self._state)):
            summary = folder.read_summary()
            if (summary.get("status"), summary.get("steps")) == (status, self._state.step):
                report.nothing_to_do(self._console, summary, self._changes)
                return summary
        if folder:
            folder.claim(reuse=False, create=True)
        report.announce(self._console, launch, computation, self._memory, self._changes)
        if folder:
            text = report.options_file(self._options, self._all_changes, computation.system)
            recorder = Recorder(folder, self.grids, text, self._all_changes)
            self._recorder = self._cleanup.enter_context(closing(recorder))
            recorder.begin(launch.checkpoint, self._console.warn)
        return None

    def _finish(self, status: str) -> dict[str, Any]:
        summary = self._summarize(status)
        if status == "interrupted":
            summary["cause"] = self.stop_rule.cause
        if recorder := self._recorder:
            try:
                if status != "interrupted" or recorder.checkpointed_step != self._state.step:
                    # No longer run passes through the steps that were cut short to end here.
                    is_end = status == "finished" and self.grids.computation.scheme.controls_error
                    recorder.write_checkpoint(with_solver=not is_end)
                if status != "interrupted":
                    self.grids.computation.make_room()
                    return_freed_memory()  # so that the picture adds nothing to the peak
                    recorder.write_result()
                recorder.write_summary(summary)
            except OutputError as error:
                with suppress(OutputError):
                    recorder.write_summary(summary | {"status": "failed", "cause": str(error)})
                raise
        report.conclude(self._console, self.launch, summary)
        return summary

    def _fail(self, error: PetscnetError) -> PetscnetError:
        """Keep what can be kept, and return the error with the step at which it came."""
        message, recorder = str(error), self._recorder
        if self._first_failure:
            message = f"step {self._state.step}: {message}"
        elif isinstance(error, NumericalError):
            message = f"step {self._state.step + 1}, from t = {self._state.time:.6g}: {message}"
            if recorder:
                with suppress(OutputError):
                    recorder.write_checkpoint(with_solver=False)  # it is past that state
                    message += " The last good state is in checkpoint.h5, for -resume."
        if recorder:
            with suppress(OutputError):
                recorder.write_summary(self._summarize("failed") | {"cause": message})
        return type(error)(message)

    def _summarize(self, status: str) -> dict[str, Any]:
        seconds = self._seconds + time.monotonic()
        summary = report.summarize(status, self.grids.computation, seconds, self._all_changes)
        return summary | self._watch.summary(self.grids.computation.system, self._state)
