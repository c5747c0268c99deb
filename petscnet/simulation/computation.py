"""The numerical objects of a run on one grid."""

from dataclasses import dataclass

from petscnet.inputs.inlets import Point
from petscnet.inputs.loads import Loads
from petscnet.mesh.grid import Grid
from petscnet.pressure.solver import PressureSolver
from petscnet.runtime.memory import Array
from petscnet.schemes.base import Scheme
from petscnet.schemes.system import System
from petscnet.simulation.provenance import Provenance


@dataclass
class Computation:
    grid: Grid
    system: System
    scheme: Scheme
    provenance: Provenance
    loads: Loads
    points: list[Point]  # of -inlet, where this launch has placed them
    given: dict[str, Array]  # the planes of -inlet, -sink and -leak
    _is_shown: bool = False

    def shown_solver(self) -> PressureSolver:
        """For a user, who may then hold on to its PETSc objects."""
        system, state, self._is_shown = self.system, self.scheme.state, True
        system.move_to(state.time)
        with system.conductivity(state.u) as C:
            system.pressure.show(C)
        return system.pressure

    def counts(self) -> tuple[int, int, int]:
        """The iterations, the preconditioner's builds and the rejected steps so far."""
        return self.system.pressure.iterations, self.system.pressure.builds, self.scheme.rejections

    def count_on_from(self, counts: tuple[int, int, int]) -> None:
        self.system.pressure.iterations, self.system.pressure.builds, self.scheme.rejections = (
            counts
        )

    def make_room(self) -> None:
        """Once the steps on this grid are over."""
        self.system.solutions.clear()
        if not self._is_shown:
            self.system.pressure.close()
