"""`petscnet preview -ranks P`: what a run would take on so many ranks."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from petscnet.mesh.balance import Cuts, Occupancy, block_cells, equal_cuts, processes_of
from petscnet.mesh.block import Block
from petscnet.mesh.processes import process_grids
from petscnet.settings.options import Settings
from petscnet.simulation import resources
from petscnet.simulation.resources import in_units

_FEWEST_CELLS = 256**2  # on the busiest rank; with fewer, latency takes over


def plan(settings: Settings, petsc: Mapping[str, str], ranks: int, domain: Block) -> Iterator[str]:
    """Its lines. The `domain` may be on a coarser grid than the run's."""
    grids, shape = process_grids(settings.N, ranks, petsc), settings.N[::-1]
    occupancy, equal = Occupancy(domain, shape), equal_cuts(shape, grids[0])
    cuts = occupancy.best_cuts(grids) if domain.is_masked else equal
    cells, busiest = block_cells(cuts), occupancy.tissue(cuts).max()
    sizes = " to ".join(dict.fromkeys(f"{each:,.0f}" for each in (cells.min(), cells.max())))
    yield f"process grid: {'×'.join(map(str, processes_of(cuts)))}, in blocks of {sizes} cells"

    yield f"balance: {_balance(occupancy, cuts)}"
    if domain.is_masked and ranks > 1:
        yield f"  with equal blocks it would be {_balance(occupancy, equal)}"
    if busiest < _FEWEST_CELLS and ranks > 1:
        yield f"  the busiest rank has only {busiest:,.0f} cells: fewer ranks may be as fast"

    largest = resources.memory_needed(settings, petsc, 1, cells.max())
    whole = resources.memory_needed(settings, petsc, ranks)
    yield f"memory: about {in_units(largest)} on the largest rank, and {in_units(whole)} on all"

    snapshot = f"a snapshot {in_units(resources.snapshot_bytes(settings))}, "
    yield (
        f"disk: about {in_units(resources.disk_needed(settings, petsc, 0.0))}, with "
        f"{snapshot * bool(settings.snapshot_interval)}"
        f"a checkpoint {in_units(resources.checkpoint_bytes(settings, petsc))}"
    )

    # PETSc's own preconditioners may count the entries of all ranks together.
    counted_over = math.prod(shape) / cells.max() if petsc.get("pc_type") == "python" else 1
    needs_64 = counted_over < resources.fewest_ranks(settings, 32)
    yield f"indices: {'64-bit (run/setup --int64)' if needs_64 else '32-bit will do'}"


def _balance(occupancy: Occupancy, cuts: Cuts) -> str:
    tissue = occupancy.tissue(cuts)
    return (
        f"{tissue.mean() / tissue.max():.0%}, as the mean rank's tissue over the busiest one's; "
        f"{np.count_nonzero(tissue < 0.5):,} of {tissue.size:,} have none"
    )
