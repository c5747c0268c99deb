"""The face that a run shows to Python. Importing it does not start PETSc."""

import time
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import TYPE_CHECKING, Any, Self

from mpi4py import MPI

from petscnet.runtime import interrupts
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import await_others_or_abort, failing_together, start_petsc_on
from petscnet.simulation import turns

if TYPE_CHECKING:
    from petscnet.runtime.petsc import PETSc
    from petscnet.simulation.computation import Computation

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
        self._summary: dict[str, Any] | None = None
        self._has_begun = False
        self._cleanup = ExitStack()
        with turns.turn(self.comm):
            start_petsc_on(self.comm)
            from petscnet.simulation import costs, loop
        with turns.turn(self.comm):  # which now limits the threads of those libraries too
            self._alarm, self._private = self.comm.Dup(), self.comm.Dup()
            self._cleanup.callback(self._alarm.Free)
            self._cleanup.callback(self._private.Free)
            try:
                with failing_together(self._alarm):
                    self._honour_earlier_signal()
                    given = [str(word) for word in arguments], options
                    own_cost = costs.own_cost(cost, cost_derivative)
                    self._loop = loop.TimeLoop(self._private, *given, own_cost, self._cleanup)
            except BaseException:
                self.close()
                raise
        if folder := self._loop.launch.folder:
            weakref.finalize(self, folder.release).atexit = False  # dropped, not closed

    def _honour_earlier_signal(self) -> None:
        if number := self._private.allreduce(interrupts.take_unanswered(), MPI.MAX):
            interrupts.end_script(number)

    def run(self, *callbacks: Callback) -> dict[str, Any]:
        """Step until a reason to stop, and return the summary.

        Each callback gets this object, on every rank, at the start and after every step.
        """

        def call_back() -> None:
            for callback in callbacks:
                with turns.pause():
                    callback(self)

        if self._summary is None:
            if self._has_begun or not self._alarm:
                raise InputError("this simulation has failed or is closed. Create a new one.")
            with turns.turn(self.comm), ExitStack() as afterwards, failing_together(self._alarm):
                self._honour_earlier_signal()
                self._has_begun = True
                if folder := self._loop.launch.folder:
                    afterwards.callback(folder.release)
                with interrupts.listening(self._created) as listener:
                    self._summary = self._loop.run(call_back, listener)
        return self._summary

    def stop(self) -> None:
        """From a callback, on any rank: checkpoint, and end with the status `interrupted`."""
        self._loop.stop_rule.request()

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
        return self._computation.scheme.state.step

    @property
    def time(self) -> float:
        return self._computation.scheme.state.time

    @property
    def energy(self) -> float:
        return self._computation.scheme.state.energy

    @property
    def block(self) -> tuple[slice, ...]:
        """This rank's rows and columns of the grid."""
        return self._computation.grid.block

    @property
    def fields(self) -> dict[str, Array]:
        """Copies of this rank's block of the components and the pressure, named as in files."""
        blocks = self._computation.system.named_fields(self._computation.scheme.state)
        return {name: block.copy() for name, block in blocks.items()}

    @property
    def modulus(self) -> Array:
        """This rank's block of |C|, |m| or s."""
        system = self._computation.system
        return system.model.modulus(self._computation.scheme.state.u[system.grid.owned])

    @property
    def dm(self) -> "PETSc.DMDA":
        """The grid. Like `ksp` and `matrix` it is collective, and valid until the grid changes."""
        with self._while_open():
            return self._computation.grid.da_with_scatters()

    @property
    def ksp(self) -> "PETSc.KSP":
        """The pressure's solver, with the operator of the current state."""
        with self._while_open():
            return self._computation.shown_solver().ksp

    @property
    def matrix(self) -> "PETSc.Mat":
        """The pressure's operator for the current state, assembled."""
        with self._while_open():
            return self._computation.shown_solver().operator.assembled()

    def _while_open(self) -> AbstractContextManager[None]:
        if not self._alarm:
            raise InputError("this simulation is closed, and its PETSc objects are freed.")
        return turns.turn(self.comm)

    @property
    def _computation(self) -> "Computation":
        return self._loop.grids.computation


def simulate(*arguments: str, **options: Any) -> dict[str, Any]:
    """Run a `Simulation` with these arguments to its end, and return its summary."""
    with Simulation(*arguments, **options) as simulation:
        return simulation.run()
