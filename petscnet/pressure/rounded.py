"""The state for which the preconditioner is built."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from petscnet.models.base import Model
from petscnet.models.symmetric import entries
from petscnet.pressure.operator import PressureOperator
from petscnet.runtime.memory import Array


class RoundedState:
    """A state in single precision, as a multiple of the one that conducts as much as r does.

    A preconditioner serves for many steps. It is built for such a state, so that a checkpoint
    needs few bytes to let a resumed run build the very same one.
    """

    def __init__(self, operator: PressureOperator, model: Model) -> None:
        self._operator, self._model, self._grid = operator, model, operator.stencil.grid
        self._unit = operator.stencil.least_r ** (1 / model.degree)
        self.planes = self._grid.zeros(len(model.components), dtype=np.float32)

    def take(self, u: Array) -> None:
        with np.errstate(all="ignore"):
            np.multiply(u, 1 / self._unit, out=self.planes, casting="same_kind")

    @contextmanager
    def in_operator(self) -> Iterator[None]:
        """Meanwhile the operator is that of this state."""
        operator, grid, before = self._operator, self._grid, self._operator.conductivity
        with operator.workspace.borrow() as planes:
            u = np.multiply(self.planes, self._unit, out=planes[: len(self.planes)], dtype=float)
            spare = grid.zeros(len(entries(grid.dimension)))  # resident only if it is used
            operator.update(self._model.conductivity_in(u, grid.packed, spare))
            try:
                yield
            finally:
                operator.update(before)
