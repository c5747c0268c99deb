"""Where to cut a box that the domain fills in part, so that the busiest rank has the least to do.

A DMDA's cuts run straight through the whole box, so the ranks cannot all get the same. Everything
here goes by array axis but the process grids, which have x first.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from petscnet.mesh.block import Block
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import total

Cuts = tuple[NDArray[np.int64], ...]

# Against the work in a cell of the domain: that in any cell of a block, which bounds the size of
# empty blocks, and that of sending a cell's values across a cut.
_WORK_ANYWHERE, _WORK_AT_A_CUT = 0.1, 4.0
_BINS = {2: 512, 3: 64}  # along a side
_SWEEPS = 12


class Occupancy:
    """The domain's cells in any box, from a summed-area table on a coarse lattice.

    Making it is collective. `shape` is that of a finer grid, for which `block` stands.
    """

    def __init__(self, block: Block, shape: tuple[int, ...] | None = None) -> None:
        self.shape = shape or block.shape
        bins = [min(n, _BINS[block.dimension]) for n in block.shape]
        edges = [
            np.arange(count + 1) * n // count for count, n in zip(bins, block.shape, strict=True)
        ]
        counts, table, places = block.in_domain, np.zeros([count + 1 for count in bins]), []
        for axis, (at, part) in enumerate(zip(edges, block.block, strict=True)):
            first, last = np.searchsorted(at, [part.start, part.stop - 1], "right")
            starts = (at[first - 1 : last] - part.start).clip(0)
            sums = [each.sum(axis) for each in np.split(counts, starts[1:], axis)]
            counts = np.stack(sums, axis)
            places.append(slice(first, last + 1))
        table[*places] = counts
        ratios = np.divide(self.shape, block.shape)
        self._edges = [at * ratio for at, ratio in zip(edges, ratios, strict=True)]
        table = total(block.comm, table) * ratios.prod()
        self._table = functools.reduce(np.cumsum, range(table.ndim), table)

    def tissue(self, cuts: Cuts) -> Array:
        """The domain's cells in each block."""
        sums = self._table
        for axis in np.argsort([len(each) for each in cuts]):  # the table shrinks fastest so
            edges, lines = self._edges[axis], np.moveaxis(sums, axis, -1)
            places = np.interp(cuts[axis], edges, np.arange(len(edges)))
            below = np.minimum(places.astype(int), len(edges) - 2)
            low, high = lines[..., below], lines[..., below + 1]
            sums = np.moveaxis(np.diff(low + (places - below) * (high - low)), -1, axis)
        return sums

    def work(self, cuts: Cuts) -> Array:
        """Of each block, in cells of the domain."""
        cells, work = block_cells(cuts), self.tissue(cuts)
        for widths in np.ix_(*map(np.diff, cuts)):
            work += _WORK_AT_A_CUT * min(widths.size - 1, 2) * cells / widths
        return work + _WORK_ANYWHERE * cells

    def best_cuts(self, process_grids: Sequence[tuple[int, ...]]) -> Cuts:
        """The best of all, or the first within a hundredth of it."""
        found = [self._cuts_for(each) for each in process_grids]
        busiest = np.array([self.work(cuts).max() for cuts in found])
        return found[np.argmax(busiest <= 1.01 * busiest.min())]

    def _cuts_for(self, processes: tuple[int, ...]) -> Cuts:
        """Rectilinear partitioning (Nicol, J. Parallel Distrib. Comput. 23, 1994): in turn along
        each axis, the slabs are cut anew so that their busiest blocks have like work.
        """
        tried = [cuts := equal_cuts(self.shape, processes)]
        for axis in [each for each in range(len(cuts)) if len(cuts[each]) > 2] * _SWEEPS:
            slabs = np.moveaxis(self.work(cuts), axis, 0).reshape(len(cuts[axis]) - 1, -1)
            busiest = np.append(0, slabs.max(axis=1).cumsum())
            moved = np.interp(np.linspace(0, busiest[-1], len(busiest)), busiest, cuts[axis])
            tried.append(cuts := (*cuts[:axis], _two_cells_apart(moved), *cuts[axis + 1 :]))
        return min(tried, key=lambda each: self.work(each).max())


def equal_cuts(shape: tuple[int, ...], processes: tuple[int, ...]) -> Cuts:
    """As PETSc makes them: the first blocks take the cells that are left over."""
    return tuple(
        np.append(0, np.cumsum(n // parts + (np.arange(parts) < n % parts)))
        for n, parts in zip(shape, processes[::-1], strict=True)
    )


def processes_of(cuts: Cuts) -> tuple[int, ...]:
    return tuple(len(each) - 1 for each in cuts[::-1])


def block_cells(cuts: Cuts) -> Array:
    return functools.reduce(np.multiply.outer, (np.diff(each).astype(float) for each in cuts))


def _two_cells_apart(cuts: Array) -> NDArray[np.int64]:
    least = 2 * np.arange(len(cuts))
    spare = cuts.round().astype(np.int64) - least
    return np.maximum.accumulate(spare).clip(0, spare[-1]) + least
