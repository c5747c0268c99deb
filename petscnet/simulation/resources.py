"""What a run will need, held against what the machine has."""

import math
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from petscnet.models import model_of
from petscnet.runtime.bundles import LOADS, group_sizes
from petscnet.runtime.errors import InputError
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import agreeing, node_communicator
from petscnet.settings.growth import Growth
from petscnet.settings.options import Settings, load_counts
from petscnet.settings.values import as_text

GIB = 2**30
# Peak bytes by dimension, from the benchmark's memory runs. A direct solver's grow with N, and are
# a guess.
_PER_RANK = 240e6
_PER_CELL = {
    2: {"python": 340, "gamg": 830, "hypre": 900, "lu": 2500},
    3: {"python": 540, "gamg": 1300, "hypre": 1800, "lu": 20_000},
}
_PER_CELL_WITH_SMALL_AGGREGATES = {2: 650, 3: 300}
_PER_CELL_AND_LOAD, _PER_CELL_AND_BUNDLED_LOAD, _PER_CELL_FOR_BUNDLES = 42, 29, 220
_PER_CELL_OF_SCHEME = {("adaptive", 2): 95, ("adaptive", 3): 220}


def fewest_ranks(settings: Settings, bits: int) -> float:
    """For PETSc's indices, which count the cells and each rank's matrix entries."""
    cells, most = math.prod(settings.N), 2 ** (bits - 1) - 1
    entries = (2 * len(settings.N) ** 2 + 1) * cells
    return math.inf if cells > most else math.ceil(entries / (0.99 * most))


def check_index_range(settings: Settings, ranks: int) -> None:
    from petscnet.runtime.petsc import PETSc  # the rest of this module needs none

    bits = np.iinfo(PETSc.IntType).bits
    if ranks < (fewest := fewest_ranks(settings, bits)):
        remedy = "Lower -N" if fewest == math.inf else f"Lower -N, use {fewest} ranks or more"
        raise InputError(
            f"-N {as_text(settings.N)} is beyond this PETSc's {bits}-bit indices, which "
            f"count the cells and each rank's matrix entries. {remedy}, or use a PETSc with 64-bit "
            "indices (run/setup --int64)."
        )


def memory_needed(
    settings: Settings, petsc: Mapping[str, str], ranks: int, cells: float | None = None
) -> float:
    """The bytes expected on so many ranks together, which have all the `cells` unless it says."""
    solver, dimension = petsc.get("pc_type", "gamg"), len(settings.N)
    per_cell = _PER_CELL[dimension].get(solver, _PER_CELL[dimension]["gamg"])
    per_cell += _PER_CELL_OF_SCHEME.get((settings.scheme, dimension), 0)
    if solver == "gamg" and petsc.get("pc_gamg_aggressive_coarsening") == "0":
        per_cell += _PER_CELL_WITH_SMALL_AGGREGATES[dimension]
    sizes = _load_groups(settings, petsc)
    per_cell += sum(
        _PER_CELL_AND_BUNDLED_LOAD * LOADS if n > 1 else _PER_CELL_AND_LOAD for n in sizes
    )
    per_cell += _PER_CELL_FOR_BUNDLES * (max(sizes) > 1) - _PER_CELL_AND_LOAD
    return _PER_RANK * ranks + per_cell * (cells or math.prod(settings.N))


def _load_groups(settings: Settings, petsc: Mapping[str, str]) -> list[int]:
    in_bundles = petsc.get("pc_type") == "python"
    return [n for count in load_counts(settings) for n in group_sizes(count, in_bundles)]


def check_memory(
    settings: Settings, petsc: Mapping[str, str], comm: MPI.Comm, cells: int | None = None
) -> float:
    """Returns `memory_needed`. `cells` are this rank's, if they are not an even share."""
    whole = memory_needed(settings, petsc, comm.size)
    with node_communicator(comm) as node:
        needed = node.allreduce(
            memory_needed(settings, petsc, 1, cells or math.prod(settings.N) / comm.size)
        )
        with agreeing(comm):
            given = settings.memory_limit
            limit = node_memory() if given is None else given * GIB
            if limit and needed > limit:
                idle = _PER_RANK * node.size
                room = max(limit - idle, limit / 10)
                nodes = math.ceil((needed - idle) * comm.size / node.size / room)
                raise InputError(
                    f"-N {as_text(settings.N)} needs about {in_units(needed)} of memory on a node "
                    f"that allows {in_units(limit)}. Lower -N, use more nodes ({nodes} of these, "
                    f"with {nodes * node.size} ranks) or -preset geometric, or overrule the "
                    "estimate with -memory_limit 0."
                )
    return whole


def node_memory() -> float:
    return min(psutil.virtual_memory().total, *cgroup_limits(), math.inf)


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The memory limits of this process's control groups and their parents, versions 1 and 2."""
    memberships = []
    with suppress(OSError):
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in memberships):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        for folder in (Path(group), *Path(group).parents):
            with suppress(OSError, ValueError):  # "max" is no limit
                yield int(
                    (root / "sys/fs/cgroup" / mount / folder.relative_to("/") / name).read_text()
                )


def snapshot_bytes(settings: Settings) -> float:
    is_full = settings.snapshot_content != "modulus"
    per_cell = 8 * (len(model_of(settings).components) + 1) if is_full else 4
    cells = (math.ceil(n / (settings.snapshot_coarsen or 1)) for n in settings.N)
    return (per_cell + (settings.domain is not None)) * math.prod(cells)


def checkpoint_bytes(settings: Settings, petsc: Mapping[str, str]) -> float:
    """Those of a run that is not yet at its end."""
    components, loads = len(model_of(settings).components), _load_groups(settings, petsc)
    states = 3 if settings.scheme == "adaptive" else 1
    inputs = sum(getattr(settings, name) is not None for name in ("inlet", "sink", "leak"))
    inputs += sum(not isinstance(each, str) for each in (settings.r, *settings.source))
    per_cell = (8 * states + 4) * components + 8 * inputs + (settings.domain is not None)
    per_cell += sum(20 * n if n > 1 else 32 for n in loads) + 8 * (sum(loads) > 1)
    return per_cell * math.prod(settings.N)


def disk_needed(settings: Settings, petsc: Mapping[str, str], t_start: float) -> float:
    """Snapshots, the final fields, the history, and three checkpoints as one replaces another."""
    span = settings.t_end - t_start
    steps = span / (settings.dt or min(np.divide(settings.size, settings.N)))
    snapshots = span / settings.snapshot_interval + 1 if settings.snapshot_interval else 0
    if settings.scheme == "adi":
        snapshots = min(snapshots, steps + 1)
    if settings.refine:
        times, sizes = Growth(settings.growth, settings.t_end).over_run()
        shares = np.minimum(1.25 * np.maximum.accumulate(sizes) / sizes.max(), 1) ** len(settings.N)
        snapshots *= np.interp(np.linspace(t_start, settings.t_end), times, shares).mean()
    final = snapshot_bytes(replace(settings, snapshot_content=None, snapshot_coarsen=None))
    files = snapshots * snapshot_bytes(settings) + final + 3 * checkpoint_bytes(settings, petsc)
    return files + 150 * steps


def disk_free(folder: Path) -> float:
    return shutil.disk_usage(folder).free


def in_units(size: float) -> str:
    return f"{size / GIB:,.1f} GiB" if size >= GIB else f"{math.ceil(size / 2**20)} MiB"
