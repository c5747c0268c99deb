"""The time loop, and the face that a run shows to Python."""

import time
import weakref
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any, Self

from mpi4py import MPI

from petscnet.models.metabolism import Cost
from petscnet.runtime import interrupts, petsc
from petscnet.runtime.console import Console
from petscnet.runtime.errors import InputError, NumericalError, OutputError, PetscnetError
from petscnet.runtime.memory import Array, return_freed_memory
from petscnet.runtime.parallel import (
    await_others_or_abort,
    failing_together,
    refuse_foreign_launcher,
    speaks,
)
from petscnet.settings.resolve import stored_values
from petscnet.simulation import advice, costs, report, resources, restart, turns
from petscnet.simulation.computation import build_computation
from petscnet.simulation.given import Given
from petscnet.simulation.launch import open_launch
from petscnet.simulation.recorder import Recorder
from petscnet.simulation.resolution import ResolutionWatch
from petscnet.simulation.stopping import StopRule

Callback = Callable[["Simulation"], object]


class Simulation:
    """One run. All ranks of `comm` create it, run it and close it together.

    `arguments` are command-line words, and `options` the same names as keywords, PETSc's included.
    Fields may also be arrays indexed [y, x], or functions of arrays x and y. `cost` is a metabolic
    cost M(s) of s = |C| in place of the power law, and `cost_derivative` is M′, if you have it.
    Without `output`, nothing is written. Creating the run checks all input and solves for the first
    pressure.
    """

    def __init__(
        self,
        *arguments: str,
        comm: Any = None,
        cost: Callable[[Array], Array] | None = None,
        cost_derivative: Callable[[Array], Array] | None = None,
        **options: Any,
    ) -> None:
        self._created = time.monotonic()
        comm = MPI.COMM_WORLD if comm is None else comm
        self.comm: MPI.Comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
        self._console = Console(
            self.comm.rank == 0 and (self.comm.size < MPI.COMM_WORLD.size or speaks())
        )
        self._recorder: Recorder | None = None
        self._summary: dict[str, Any] | None = None
        self._has_begun = False
        self._cleanup = ExitStack()
        with turns.turn(self.comm):
            self._alarm, self._private = self.comm.Dup(), self.comm.Dup()
            self._cleanup.callback(self._alarm.Free)
            self._cleanup.callback(self._private.Free)
            try:
                with failing_together(self._alarm):
                    self._honour_earlier_signal()
                    self._prepare(arguments, options, costs.own_cost(cost, cost_derivative))
            except BaseException:
                self.close()
                raise

    def _honour_earlier_signal(self) -> None:
        if number := self._private.allreduce(interrupts.take_unanswered(), MPI.MAX):
            interrupts.end_script(number)

    def _prepare(
        self, arguments: tuple[str, ...], options: dict[str, Any], cost: Cost | None
    ) -> None:
        comm, console = self._private, self._console
        refuse_foreign_launcher()
        petsc.refuse_unsupported_build()
        given = Given(comm, [str(word) for word in arguments], options, console.warn)
        self._launch = launch = open_launch(comm, given, self._cleanup, console.warn)
        if launch.folder:
            weakref.finalize(self, launch.folder.release).atexit = False  # dropped, not closed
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
        self._stop_rule = StopRule(settings, comm)
        self._computation = build_computation(launch, comm, cost, self._cleanup, console.warn)
        self._scheme = self._computation.scheme
        self._resolution = ResolutionWatch(self._computation.system, console.warn)
        self._solve_first_state()
        self._settle_stored_options()

    def _solve_first_state(self) -> None:
        self._first_failure: NumericalError | None = None
        started = time.monotonic()
        try:
            self._computation.system.complete(self._scheme.state, self._scheme.state.u)
        except NumericalError as error:  # `run` reports it, with the folder in place
            self._first_failure = error
        self._seconds = time.monotonic() - started

    def _settle_stored_options(self) -> None:
        """Only a solve shows which of PETSc's options count, and so what a resume has changed."""
        computation, resumed = self._computation, self._launch.resumed
        solver = self._launch.petsc.review(resumed.petsc if resumed else {}, self._console.warn)
        self._options = (
            stored_values(computation.provenance.settings) | solver if self._launch.folder else {}
        )
        self._changes: list[restart.Change] = []  # at this resume
        self._all_changes: list[restart.Change] = []
        if resumed:
            self._changes = restart.changed_options(computation, resumed, self._options)
            self._all_changes = resumed.checkpoint.progress.changes + self._changes
            restart.restore(computation, resumed.checkpoint, self._changes)

    def run(self, *callbacks: Callback) -> dict[str, Any]:
        """Step until a reason to stop, and return the summary.

        Each callback gets this object, on every rank, at the start and after every step.
        """
        if self._summary is None:
            if self._has_begun or not self._alarm:
                raise InputError("this simulation has failed or is closed. Create a new one.")
            with turns.turn(self.comm), ExitStack() as afterwards, failing_together(self._alarm):
                self._honour_earlier_signal()
                self._has_begun = True
                if self._launch.folder:
                    afterwards.callback(self._launch.folder.release)
                with interrupts.listening(self._created) as listener:
                    self._summary = self._begin() or self._step_to_end(callbacks, listener)
        return self._summary

    def _step_to_end(self, callbacks: tuple[Callback, ...], listener: Any) -> dict[str, Any]:
        scheme, recorder, console = self._scheme, self._recorder, self._console
        self._seconds -= time.monotonic()
        try:
            if self._first_failure:
                raise self._first_failure
            if recorder and not self._launch.checkpoint:
                recorder.record(scheme.state)
            console.begin_progress(self.time, self._settings.t_end)
            while True:
                for callback in callbacks:
                    with turns.pause():
                        callback(self)
                status = self._stop_rule.status(scheme.state, listener, recorder)
                self._resolution.watch(scheme.state, is_last=status is not None)
                if status:
                    break
                scheme.advance(self._settings.t_end)
                if recorder:
                    recorder.record(scheme.state)
                console.show_progress(scheme.state)
        except (NumericalError, OutputError) as error:
            raise self._fail(error) from None
        finally:
            console.end_progress()
        return self._finish(status)

    def _begin(self) -> dict[str, Any] | None:
        """Get the folder ready. Returns the summary of a resumed run with nothing left to do."""
        launch, computation, folder = self._launch, self._computation, self._launch.folder
        if (
            folder
            and launch.resumed
            and (status := self._stop_rule.reached_end(self._scheme.state))
        ):
            summary = folder.read_summary()
            if (summary.get("status"), summary.get("steps")) == (status, self.step):
                report.nothing_to_do(self._console, summary, self._changes)
                return summary
        if folder:
            folder.claim(reuse=False, create=True)
        report.announce(self._console, launch, computation, self._memory, self._changes)
        if folder:
            text = report.options_file(self._options, self._all_changes, computation.system)
            recorder = Recorder(folder, computation, text, self._all_changes)
            self._recorder = self._cleanup.enter_context(closing(recorder))
            recorder.begin(launch.checkpoint, self._console.warn)
        return None

    def _finish(self, status: str) -> dict[str, Any]:
        summary = self._summarize(status)
        if status == "interrupted":
            summary["cause"] = self._stop_rule.cause
        if recorder := self._recorder:
            try:
                if status != "interrupted" or recorder.checkpointed_step != self.step:
                    recorder.write_checkpoint()
                if status != "interrupted":
                    self._computation.system.pressure.close()
                    return_freed_memory()  # so that the picture adds nothing to the peak
                    recorder.write_result(self.modulus)
                recorder.write_summary(summary)
            except OutputError as error:
                with suppress(OutputError):
                    recorder.write_summary(summary | {"status": "failed", "cause": str(error)})
                raise
        report.conclude(self._console, self._launch, summary)
        return summary

    def _fail(self, error: PetscnetError) -> PetscnetError:
        """Keep what can be kept, and return the error with the step at which it came."""
        message, recorder = str(error), self._recorder
        if self._first_failure:
            message = f"step {self.step}: {message}"
        elif isinstance(error, NumericalError):
            message = f"step {self.step + 1}, from t = {self.time:.6g}: {message}"
            if recorder:
                with suppress(OutputError):
                    recorder.write_checkpoint()
                    message += " The last good state is in checkpoint.h5, for -resume."
        if recorder:
            with suppress(OutputError):
                recorder.write_summary(self._summarize("failed") | {"cause": message})
        return type(error)(message)

    def _summarize(self, status: str) -> dict[str, Any]:
        seconds = self._seconds + time.monotonic()
        summary = report.summarize(status, self._computation, seconds, self._all_changes)
        return summary | self._resolution.summary(self._scheme.state)

    def stop(self) -> None:
        """From a callback, on any rank: checkpoint, and end with the status `interrupted`."""
        self._stop_rule.request()

    def close(self) -> None:
        """Free PETSc's objects and unlock the folder. A `with` block does this."""
        with turns.petsc_lock:
            self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error and self._alarm:
            await_others_or_abort(self._alarm, error)
        self.close()

    @property
    def step(self) -> int:
        return self._scheme.state.step

    @property
    def time(self) -> float:
        return self._scheme.state.time

    @property
    def energy(self) -> float:
        return self._scheme.state.energy

    @property
    def block(self) -> tuple[slice, ...]:
        """This rank's rows and columns of the grid."""
        return self._computation.grid.block

    @property
    def fields(self) -> dict[str, Array]:
        """Copies of this rank's block of the components and the pressure, named as in files."""
        blocks = self._computation.system.named_fields(self._scheme.state)
        return {name: block.copy() for name, block in blocks.items()}

    @property
    def modulus(self) -> Array:
        """This rank's block of |C|, |m| or s."""
        system = self._computation.system
        return system.model.modulus(self._scheme.state.u[system.grid.owned])


def simulate(*arguments: str, **options: Any) -> dict[str, Any]:
    """Run a `Simulation` with these arguments to its end, and return its summary."""
    with Simulation(*arguments, **options) as simulation:
        return simulation.run()
