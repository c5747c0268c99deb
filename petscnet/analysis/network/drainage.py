"""Where a run's inflow enters and leaves, and which vein feeds each cell of its tissue."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.sources import Fields
from petscnet.inputs.fields import Sampler
from petscnet.inputs.problem import load_problem
from petscnet.mesh.block import Block
from petscnet.runtime.errors import InputError
from petscnet.settings.growth import Growth
from petscnet.settings.options import PLACING_OPTIONS
from petscnet.settings.stored import OWN_SOURCE

# A vein's radius is that of its half height. Its skirts carry flow too, and by this many radii a
# Gaussian profile has fallen to 0.2%.
_SKIRTS = 3
_OF_THE_LOADS = (
    *("domain", *PLACING_OPTIONS, "frame", "source", "inlet", "inflow", "sink", "leak", "growth"),
    *("loads", "fluctuation", "fluctuation_length", "fluctuation_model", "seed", "t_end"),
)


class Exchange(NamedTuple):
    """By cell of the overview's mask, and in the units of -inflow. The two have one sum."""

    supply: np.ndarray
    demand: np.ndarray


def exchange_of(network: Network) -> Exchange:
    """That of the mean load, read as the run read it. If the stalk is a sink, the two swap."""
    source, fields = network.source, network.fields
    assert isinstance(source, Fields) and fields.pressure is not None
    if OWN_SOURCE in source.options:
        raise InputError("its source was a function of t, which no file can hold.")
    settings, mask = source.settings(*_OF_THE_LOADS), fields.mask
    if settings.fluctuation_model == "gaussian":  # its probes are no part of the mean load
        settings = replace(settings, loads=1)
    grid = Block(mask.shape[::-1], source.box)
    sampler = Sampler(grid, settings, time=source.time, frame=source.user)
    problem = load_problem(sampler, {"domain": mask[None], "r": mask[None] * 1.0}, is_resumed=True)
    inlets = problem.supplies[0][mask]
    sources = problem.loads(sampler).sources
    net = sum((each[mask] for each in sources), np.zeros(len(inlets))) / len(sources)
    if problem.leak is not None:
        size = Growth(settings.growth, settings.t_end).at(source.time)
        net -= size**2 * problem.leak[mask] * fields.pressure[mask]
    supply = (network.sign * net).clip(0) if settings.inlet is None else inlets
    demand = (supply - network.sign * net).clip(0)
    # A leak balances the inflow only as exactly as the pressure was solved for.
    balance = supply.sum() / demand.sum() if demand.any() else 0.0
    return Exchange(supply * grid.cell_volume, demand * (balance * grid.cell_volume))


def feeding_points(network: Network, points: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """For each cell of the mask, the one of these points of the centre lines that feeds it.

    A grown conductivity lies along ∇p, and so does the flux. So the flow into a cell is traced up
    the pressure's steepest slope until it meets a vein, as rain is traced down to a river.
    """
    fields, frame = network.fields, network.fields.region.frame
    assert fields.pressure is not None
    cells = frame.position(np.argwhere(fields.mask)[:, ::-1])
    lines, reach = KDTree(points), np.maximum(_SKIRTS * radii, abs(frame.matrix).max())
    gaps, nearest = lines.query(cells, distance_upper_bound=reach.max())
    is_in_vein = gaps < np.append(reach, 0)[nearest]
    uphill = _uphill(network.sign * fields.pressure, fields.mask, frame.matrix)
    uphill[is_in_vein] = np.flatnonzero(is_in_vein)
    while not np.array_equal(further := uphill[uphill], uphill):
        uphill = further
    is_summit = (uphill == np.arange(len(cells))) & ~is_in_vein
    nearest[is_summit] = lines.query(cells[is_summit])[1]
    return nearest[uphill]


def _uphill(height: np.ndarray, mask: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each cell of the mask its steepest higher neighbour, or itself if it has none."""
    padded = np.pad(np.where(mask, height, -np.inf), 1, constant_values=-np.inf)
    strides, heights = np.cumprod([1, *padded.shape[:0:-1]]), padded.ravel()
    cells = np.flatnonzero(np.pad(mask, 1))
    own, steepest, best = heights[cells], np.zeros(len(cells)), cells.copy()
    for step in filter(any, itertools.product((-1, 0, 1), repeat=mask.ndim)):
        beside = cells + strides @ step
        slope = (heights[beside] - own) / np.linalg.norm(edges @ step)
        np.copyto(best, beside, where=slope > steepest)
        np.maximum(steepest, slope, out=steepest)
    return np.searchsorted(cells, best)
