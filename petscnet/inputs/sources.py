"""Warnings of a source that cannot be what was meant: cancelled, misplaced, or too narrow."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from petscnet.inputs.fields import Formula, try_at
from petscnet.mesh.block import Block
from petscnet.runtime.memory import Array
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import total

_POINTS = {2: 256, 3: 64}  # along a side, at least, for a closer look than the grid's
_MISSED = 4.0  # a factor in the inflow
_LEAST = 0.8  # of what lies inside if a source is on the domain's edge, or in the grid's corner
_SPOT = 0.25  # of the rectangle; what covers more is a background, and may well extend outside


def _inflow(supply: Array, grid: Block) -> float:
    """What enters the domain once the mean has been taken off: as much as leaves it."""
    within = supply[grid.in_domain]
    mean = total(grid.comm, within.sum())[0] / grid.inside_count
    return float(total(grid.comm, np.abs(within - mean).sum())[0]) / 2 * grid.cell_volume


def check_source(
    supply: Array,
    formula: Any,
    grid: Block,
    has_even_sink: bool,
    warn: Callable[[str], None],
) -> None:
    """`supply` covers the whole block. Its `formula`, if any, holds between the cells too."""
    fault = (
        (formula and _beyond_rectangle(supply, formula, grid))
        or _beyond_domain(supply, grid)
        or (formula and _missed(supply, formula, grid))
        or (has_even_sink and _cancelled(supply, grid))
    )
    if fault:
        warn(fault)


def _cancelled(supply: Array, grid: Block) -> str | None:
    within = supply[grid.in_domain]
    extremes = [within.max(initial=-np.inf), -within.min(initial=np.inf)]
    if total(grid.comm, extremes, MPI.MAX).sum() == 0:
        return "-source is constant, so its own sink cancels it and nothing flows."
    return None


def _beyond_domain(supply: Array, grid: Block) -> str | None:
    if not grid.is_masked:
        return None
    size = np.where(np.isfinite(supply), np.abs(supply), 0.0)
    within = size[grid.in_domain]
    peak_within, peak = total(grid.comm, [within.max(initial=0), size.max()], MPI.MAX)
    if peak_within < 1e-3 * peak:
        return "-source lies outside -domain, so next to nothing flows. Move it inside."
    if peak == 0:
        return None
    sums = [within.sum() / peak, size.sum() / peak, np.square(size / peak).sum()]
    inside, whole, squares = total(grid.comm, sums)
    if inside < _LEAST / 2 * whole and whole**2 / squares < _SPOT * math.prod(grid.cells):
        return (
            f"only {inside / whole:.0%} of -source lies inside -domain, and the rest is lost. "
            "Move it inside."
        )
    return None


def _beyond_rectangle(supply: Array, formula: Formula, grid: Block) -> str | None:
    """A source that is largest at a wall may be the tail of a bump beyond it."""
    size, wall_peaks = np.where(np.isfinite(supply), np.abs(supply), 0.0), [0.0]
    for axis, (part, cells) in enumerate(zip(grid.block, grid.shape, strict=True)):
        walls = [0] * (part.start == 0) + [-1] * (part.stop == cells)
        wall_peaks += [size.take(wall, axis).max() for wall in walls]
    wall_peak, peak = total(grid.comm, [max(wall_peaks), size.max()], MPI.MAX)
    if wall_peak < peak:
        return None
    side = _POINTS[grid.dimension] // 2
    along = (np.arange(-side, 2 * side) + 0.5) / side
    around = try_at("source", formula, *(along * length for length in grid.size))
    share = 1.0
    if around is not None and np.isfinite(around).all():
        around = np.abs(around)
        if (
            max(around.take([0, -1], axis).max() for axis in range(around.ndim))
            < 1e-3 * around.max()
        ):
            share = around[(slice(side, -side),) * around.ndim].sum() / around.sum()
    if (share := grid.comm.bcast(share)) < _LEAST / 2**grid.dimension:
        return (
            f"only {share:.0%} of -source lies inside the {grid.name}, -size "
            f"{','.join(f'{each:g}' for each in grid.size)}, and the rest is lost. Move it inside."
        )
    return None


def _missed(supply: Array, formula: Formula, grid: Block) -> str | None:
    """Holds the values at the cells' centres against their means over the cells."""
    count = max(2, math.ceil(_POINTS[grid.dimension] / max(grid.cells)))
    offsets = (np.arange(count) + 0.5) / count - 0.5
    (x, *others), (hx, *spacing) = grid.centres_of(grid.block), grid.spacing
    fine, means = np.add.outer(x, offsets * hx).ravel(), np.zeros_like(supply)
    for shift in itertools.product(offsets, repeat=len(others)):
        lines = (line + by * h for line, by, h in zip(others, shift, spacing, strict=True))
        values = try_at("source", formula, fine, *lines)
        with np.errstate(all="ignore"):
            means += np.nan if values is None else values.reshape(*supply.shape, count).sum(-1)
    means = np.where(np.isfinite(means), means / count**grid.dimension, supply)
    seen, meant = _inflow(supply, grid), _inflow(means, grid)
    (size,) = total(grid.comm, np.abs(supply[grid.in_domain]).sum()) * grid.cell_volume
    if max(seen, meant) > max(_MISSED * min(seen, meant), 1e-12 * size):
        return (
            f"-source varies too sharply for this grid: its inflow is {seen:.3g} at the cells' "
            f"centres, and about {meant:.3g} over their area. Raise -N, or widen it."
        )
    return None
