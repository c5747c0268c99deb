"""One block's interpolation from its coarse points, and the operator that it gives them.

The interpolation follows the operator, as in Dendy's black-box multigrid, so a vein thinner than a
coarse cell still conducts on the coarse grid. Coarse operators are PᵀAP, and link each point to all
that touch it.
"""

import itertools

import numpy as np
from mpi4py import MPI

from petscnet.mesh.blocks import Blocks, Offset, neighbourhood
from petscnet.mesh.halo import Halo
from petscnet.pressure.multigrid import transfers
from petscnet.pressure.multigrid.coefficients import (
    Coefficients,
    Mask,
    Table,
    place_in_plane,
    spans,
)
from petscnet.pressure.multigrid.funnel import coarsened
from petscnet.runtime.bundles import clear
from petscnet.runtime.lanes import WIDTH
from petscnet.runtime.memory import Array


class Coarsening:
    """`active` marks the fine cells that take part, ghosts included. A is their operator."""

    def __init__(
        self,
        comm: MPI.Comm,
        blocks: Blocks,
        active: Mask,
        A: Coefficients,
        offsets: list[Offset],
    ) -> None:
        self.blocks, self._A = coarsened(blocks), A
        self.shape = tuple(map(len, self.blocks.extent(comm.rank)))
        self._halo = Halo(comm, self.blocks)
        self._around_points = Halo(comm, blocks, for_even_cells=True)
        # The point with the ghosted index I lies on the fine cell 2·I + origin.
        self._origin = [part.start % 2 - 1 for part in blocks.extent(comm.rank)]
        self._box = box = list(itertools.product((-1, 0, 1), repeat=len(self.shape)))
        self._P = Coefficients(self.shape, len(box))
        self.operator = Coefficients(self.shape, len(box))
        self.active = np.zeros(self.shape, bool)
        for offset in box:
            starts = np.add(self._origin, offset) + 2
            self.active |= active[*map(slice, starts, starts + 2 * np.array(self.shape), [2] * 3)]
        self._rows, self._pairs = self._rows_of_points(), self._pairs_of_rows(active)
        self._around = np.array(
            [
                (box.index(each), A.place(*each), np.count_nonzero(each), min(each) >= 0)
                for each in sorted(box, key=np.count_nonzero)
            ]
        )
        self._routes = np.array([[self._route(cell, link) for link in offsets] for cell in box])
        self._image = np.zeros(WIDTH * 5 ** len(self.shape))
        links = [*offsets, box[len(box) // 2]]
        self._reached = np.array([[_in_image(np.add(cell, by)) for by in links] for cell in box])
        self._terms = np.vstack(
            [self._terms_of(*each) for each in enumerate(neighbourhood(len(self.shape)))]
        )

    def set_up(self) -> None:
        """Find P and the coarse `operator`."""
        A, P, out = self._A, self._P, self.operator
        self._around_points.exchange(A.array, A.stack_axis)
        transfers.weigh(A.flat, A.pitch, self._rows, self._around, self._routes, P.flat, P.pitch)
        self._halo.exchange(P.array, P.stack_axis)
        tables = (self._rows, self._around, self._reached, self._terms)
        transfers.coarsen(A.flat, A.pitch, *tables, P.flat, P.pitch, self._image, out.flat)

    def restrict(self, fine: Array, out: Array) -> None:
        """It overwrites the ghosts of both."""
        self._around_points.exchange(fine)
        clear(out)
        transfers.restrict(self._P.flat, self._P.pitch, self._pairs, fine, out)

    def interpolate(self, coarse: Array, x: Array) -> None:
        transfers.interpolate(self._P.flat, self._P.pitch, self._pairs, coarse, x)

    def _rows_of_points(self) -> Table:
        rows, first, end = spans(self.active)
        point = [each + 1 for each in (*rows, first)]
        cell = [2 * each + origin for each, origin in zip(point, self._origin, strict=True)]
        return np.column_stack(
            [self._A.place(*cell), self._P.place(*point), self.operator.place(*point), end - first]
        )

    def _pairs_of_rows(self, active: Mask) -> Table:
        (rows, first, end), (*origins, origin), pairs = spans(active), self._origin, []
        start = (first - origin) // 2
        count = np.minimum((end - origin) // 2, self.shape[-1] + 1) + 1 - start
        along = 2 * start + origin
        cell = place_in_plane(tuple(n - 2 for n in active.shape), *rows, along)
        for number, offset in enumerate(self._box[::3]):
            doubled = np.array(rows) - np.add(origins, offset[:-1])[:, np.newaxis]
            point = [*doubled // 2, start]
            exists = (doubled % 2 == 0) & (
                doubled // 2 <= np.add(self.shape[:-1], 1)[:, np.newaxis]
            )
            weight = self._P.place(*point) + 3 * number * self._P.pitch
            columns = [
                place_in_plane(self.shape, *point),
                weight,
                cell,
                count,
                first - along,
                end - along,
            ]
            pairs.append(np.column_stack(columns)[np.all(exists & (doubled >= 0), axis=0)])
        table = np.vstack(pairs)
        return table[np.argsort(table[:, 2], kind="stable")]

    def _route(self, cell: Offset, link: Offset) -> int:
        step = np.multiply(link, np.abs(cell))
        if not step.any():
            return transfers.SIDEWAYS
        nearer = tuple(np.add(cell, step).tolist())
        return self._box.index(nearer) if nearer in self._box else transfers.AWAY

    def _terms_of(self, k: int, link: Offset) -> Table:
        cells = (
            (number, np.add(each, np.multiply(link, 2))) for number, each in enumerate(self._box)
        )
        terms = np.array(
            [
                (_in_image(cell), self._P.place(*link) + number * self._P.pitch, -1)
                for number, cell in cells
                if np.abs(cell).max() <= 2
            ]
        )
        terms[-1, -1] = k
        return terms

    def close(self) -> None:
        self._halo.close()
        self._around_points.close()


def _in_image(offset: Table) -> int:
    return WIDTH * int(np.ravel_multi_index(tuple(offset + 2), [5] * len(offset)))
