"""The time loop, and the face that a run shows to Python."""

import time
import weakref
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any, Self

from mpi4py import MPI

from petscnet import interrupts, petsc
from petscnet.errors import InputError, NumericalError, OutputError, PetscnetError
from petscnet.grid import OWNED, Array
from petscnet.kernels.jit import load_kernels
from petscnet.models.base import Cost
from petscnet.output.console import Console
from petscnet.output.recorder import Recorder
from petscnet.parallel import (
    await_others_or_abort,
    failing_together,
    in_turn,
    refuse_foreign_launcher,
    speaks,
)
from petscnet.settings.resolve import stored_values
from petscnet.settings.stored import OWN_COST
from petscnet.simulation import advice, costs, report, resources, turns
from petscnet.simulation.computation import Computation
from petscnet.simulation.launch import Launch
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
        self._launch = launch = Launch(
            comm, [str(word) for word in arguments], options, console.warn
        )
        if launch.folder:
            self._cleanup.callback(launch.folder.release)
            weakref.finalize(self, launch.folder.release).atexit = False  # dropped, not closed
        launch.open_folder()
        self._settings = settings = launch.settings
        console.quiet = settings.quiet
        self._warn_of_options(has_cost=cost is not None)
        resources.check_index_range(settings, comm.size)
        self._memory = resources.check_memory(settings, launch.petsc, comm)
        petsc.start_logging(launch.petsc)
        in_turn(comm, load_kernels)
        self._stop_rule = StopRule(settings, comm)
        self._first_failure: NumericalError | None = None
        self._computation = Computation(launch, comm, cost, self._cleanup, console.warn)
        self._scheme = self._computation.scheme
        self._resolution = ResolutionWatch(self._computation.system, console.warn)
        self._seconds = -time.monotonic()
        try:
            self._computation.solve_first_state()
        except NumericalError as error:  # `run` reports it, with the folder in place
            self._first_failure = error
        self._seconds += time.monotonic()
        self._kept_petsc_options = launch.review_petsc_options()

    def _warn_of_options(self, has_cost: bool) -> None:
        launch = self._launch
        warnings = [note for note in launch.notes if not (has_cost and note.endswith(OWN_COST))]
        warnings += advice.idle_options(launch.settings, launch.given, has_cost)
        warnings += advice.doubtful_commas(launch.given)
        if not launch.checkpoint:
            warnings += advice.unscaled_defaults(launch.settings, launch.given)
        for warning in warnings:
            self._console.warn(warning)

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
        launch, computation = self._launch, self._computation
        if not launch.folder:
            report.announce(self._console, launch, computation, self._memory)
            return None
        options = stored_values(computation.stored_settings) | self._kept_petsc_options
        changes = report.changed_options(launch, computation, options)
        computation.recall(options_changed=any(each["option"] != "t_end" for each in changes))
        if launch.checkpoint and (status := self._stop_rule.reached_end(self._scheme.state)):
            summary = launch.folder.read_summary()
            if (summary.get("status"), summary.get("steps")) == (status, self.step):
                report.nothing_to_do(self._console, summary, changes)
                return summary
        computation.changes += changes
        launch.folder.claim(reuse=False, create=True)
        report.announce(self._console, launch, computation, self._memory, changes)
        text = report.options_file(options, computation)
        recorder = Recorder(launch.folder, self._settings, computation.grid, computation, text)
        self._recorder = self._cleanup.enter_context(closing(recorder))
        recorder.begin(launch.checkpoint, computation.copies, self._console.warn)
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
                    self._computation.release_solver()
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
        summary = report.summarize(status, self._computation, self._seconds + time.monotonic())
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
    def block(self) -> tuple[slice, slice]:
        """This rank's rows and columns of the grid."""
        return self._computation.grid.block

    @property
    def fields(self) -> dict[str, Array]:
        """Copies of this rank's block of the components and the pressure, named as in files."""
        return {name: block.copy() for name, block in self._computation.moment().fields.items()}

    @property
    def modulus(self) -> Array:
        """This rank's block of |C| or |m|."""
        return self._computation.system.model.modulus(self._scheme.state.u[OWNED])


def simulate(*arguments: str, **options: Any) -> dict[str, Any]:
    """Run a `Simulation` with these arguments to its end, and return its summary."""
    with Simulation(*arguments, **options) as simulation:
        return simulation.run()
