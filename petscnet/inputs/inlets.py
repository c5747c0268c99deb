"""Inlets: points, the leaf's stalk, or the marks in a field."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from petscnet.inputs.fields import Sampler, require
from petscnet.mesh.block import Block
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import on_root, total
from petscnet.settings.values import Inlets, as_text, inlet_points

Point = tuple[float, ...]

_SHARPNESS = 1000  # the paper's Gaussian, exp(−1000·d²), with d in units of the longest side
_REACH, _FARTHEST = 0.05, 0.15  # of the longest side: how far an inlet stays put, or is moved
_DEFAULT_INFLOW = 0.01  # for each unit of area, so that a small leaf grows veins like a large one


def place_inlets(inlets: Inlets, sampler: Sampler) -> tuple[Array, list[Point]]:
    """How the inflow is spread over the block, up to a factor; and any points, as the user's."""
    grid = sampler.grid
    if isinstance(inlets, str):
        named = inlet_points(inlets)
        points = [
            _stalk(sampler) if isinstance(each, str) else _reached(each, sampler) for each in named
        ]
        bumps = [_bump(sampler.frame.to_model(point), grid) for point in points]
        return np.sum(bumps, axis=0), points
    (marks,) = sampler.stack("inlet", [inlets])
    require(
        marks >= 0, grid, "-inlet is negative", "Mark inlets by positive values, or use -source"
    )
    inside, anywhere = total(grid.comm, [marks[grid.in_domain].sum(), np.nansum(marks.clip(0))])
    if inside == 0:
        raise InputError("-inlet marks no cell of -domain. Look at them with petscnet preview.")
    if inside < 0.25 * anywhere:
        sampler.warn(
            f"only {inside / anywhere:.0%} of what -inlet marks lies inside -domain, and that part "
            "takes the whole inflow. Look at it with petscnet preview."
        )
    return marks, []


def supply_of(inlets: Array, inflow: float | None, grid: Block) -> Array:
    """`inlets` is 0 outside the domain."""
    inflow = inflow or _DEFAULT_INFLOW * grid.inside_count * grid.cell_volume
    return inlets * (inflow / (total(grid.comm, inlets.sum())[0] * grid.cell_volume))


def _reached(point: Point, sampler: Sampler, farthest: float = _FARTHEST) -> Point:
    """An inlet beside the domain goes to its nearest cell: few know where a placed surface lies."""
    grid, frame = sampler.grid, sampler.frame
    squares = _squared_distances(frame.to_model(point), grid)
    cell = np.unravel_index(squares.argmin(), squares.shape)
    place = tuple(float(np.broadcast_to(each, squares.shape)[cell]) for each in grid.centres)
    gap, nearest = grid.comm.allreduce((round(math.sqrt(squares[cell]), 12), place), min)
    share = (gap - max(grid.spacing)) / max(grid.size)
    if share <= _REACH:
        return point
    lies = (
        f"-inlet {as_text(point)} lies {gap * frame.unit:.3g} from the nearest cell of the domain"
    )
    if share > farthest:
        is_medical = sampler.settings.frame == "file" and grid.dimension == 3
        hint = " A scan's points are RAS; for a viewer's LPS, negate x and y." * is_medical
        raise InputError(
            f"{lies}, which spans {_span(sampler)}. Move it inside; petscnet preview shows the "
            f"axes.{hint}"
        )
    nearest = _rounded(nearest, sampler)
    sampler.warn(
        f"{lies}, and is moved there, to {as_text(nearest)}. See it with petscnet preview."
    )
    return nearest


def _span(sampler: Sampler) -> str:
    grid = sampler.grid
    inside = [np.broadcast_to(each, grid.block_shape)[grid.in_domain] for each in grid.centres]
    ends = [[-each.min(initial=np.inf), each.max(initial=-np.inf)] for each in inside]
    low, high = total(grid.comm, ends, MPI.MAX).T + np.divide(grid.spacing, 2)
    return sampler.frame.ranges(-low, high)


def _rounded(point: Point, sampler: Sampler) -> Point:
    """A point of the model's as the user's, with no more digits than it needs."""
    frame = sampler.frame
    if not sampler.settings.frame:
        return tuple(float(f"{each:.4g}") for each in point)
    decimals = 4 - math.floor(math.log10(frame.unit * max(sampler.grid.size)))
    return tuple(round(each, decimals) for each in frame.to_user(point).tolist())


def _squared_distances(point: Array, grid: Block) -> Array:
    squares = sum((each - at) ** 2 for each, at in zip(grid.centres, point, strict=True))
    return np.where(grid.in_domain, squares, np.inf)


def _bump(point: Array, grid: Block) -> Array:
    """The part of a Gaussian that lies in the domain, with the sum 1."""
    squares = _squared_distances(point, grid)
    (nearest,) = total(grid.comm, squares.min(), MPI.MIN)
    bump = np.exp(-_SHARPNESS * (squares - nearest) / max(grid.size) ** 2)
    return bump / total(grid.comm, bump.sum())


def _stalk(sampler: Sampler) -> Point:
    from petscnet.inputs.outlines import is_outline, read_outline  # slow to import
    from petscnet.inputs.stalk import STALK_CELLS, Stalk, find_stalk

    def find() -> Stalk:
        known = None
        if settings.domain_turn == "upright" and is_outline(domain):
            outline = read_outline(domain, settings)  # a second look might choose the other end
            known = outline.stalk and outline.stalk._replace(
                point=tuple(outline.move(outline.stalk.point))
            )
        return find_stalk(inside, spacing, known)

    grid, settings, domain = sampler.grid, sampler.settings, sampler.settings.domain
    if not grid.is_masked:
        raise InputError("-inlet stalk needs a leaf's outline as -domain. Give one, or -inlet x,y.")
    inside = _whole_domain(sampler, STALK_CELLS)
    spacing = tuple(np.divide(grid.size, inside.shape[::-1]))
    stalk = on_root(grid.comm, find)
    point = _rounded(stalk.point, sampler)
    point = _reached(point, sampler, math.inf)  # a coarse grid may have cut the stalk off
    if stalk.doubt:
        sampler.warn(
            f"the stalk is doubtful: {stalk.doubt.rstrip('.')}. The inlet is at {as_text(point)}; "
            "check it with petscnet preview, or give -inlet x,y."
        )
    return point


def _whole_domain(sampler: Sampler, count: int) -> NDArray[np.bool_]:
    """A small mask, whole on rank 0. An outline's or a formula's is the same for every -N."""
    from petscnet.inputs.domain import find_inside

    grid, domain = sampler.grid, sampler.settings.domain
    if isinstance(domain, str) or (isinstance(domain, Path) and domain.suffix.lower() != ".npy"):
        cells = tuple(max(4, round(count * side / max(grid.size))) for side in grid.size)
        own = Sampler(Block(cells, grid.size), sampler.settings)
        try:
            return on_root(grid.comm, lambda: find_inside(domain, own, own.warn))
        except InputError:  # at that resolution, a neck may be too thin
            pass
    lattice = grid.sparse_cells(count)
    corner = [
        (part.start + each.start) // each.step
        for part, each in zip(grid.block, lattice, strict=True)
    ]
    pieces = grid.comm.gather((corner, grid.in_domain[lattice]))
    if not pieces:
        return grid.in_domain
    whole = np.zeros(np.max([np.add(at, piece.shape) for at, piece in pieces], axis=0), bool)
    for at, piece in pieces:
        whole[*map(slice, at, np.add(at, piece.shape))] = piece
    return whole
