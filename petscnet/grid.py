"""The cell-centred grid: a DMDA, and this rank's block of it."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike, NDArray

from petscnet.errors import InputError
from petscnet.memory import large_zeros
from petscnet.petsc import PETSc, event, scatter_graphs

Array = NDArray[np.float64]
OWNED = (..., slice(1, -1), slice(1, -1))


class Grid:
    """Arrays are indexed [y, x] and have one ghost cell on each side; `array[OWNED]` drops them.

    Beyond the rectangle the ghosts are 0. `inside` marks the cells of the domain.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        cells: tuple[int, int],
        size: tuple[float, float],
        processes: tuple[int, int] | None = None,
    ) -> None:
        self.comm, self.cells, self.size = comm, cells, size
        self.shape = cells[::-1]
        self.hx, self.hy = size[0] / cells[0], size[1] / cells[1]
        self.cell_area = self.hx * self.hy
        self.processes = processes or choose_processes(cells, comm.size, {})
        self.da = PETSc.DMDA().create(
            dof=1,
            sizes=cells,
            proc_sizes=self.processes,
            boundary_type=("ghosted", "ghosted"),
            stencil_type="box",
            stencil_width=1,
            comm=comm,
        )
        (x0, x1), (y0, y1) = self.da.getRanges()
        self.block = (slice(y0, y1), slice(x0, x1))
        self.block_shape = (y1 - y0, x1 - x0)
        self.x = ((np.arange(x0, x1) + 0.5) * self.hx)[np.newaxis, :]
        self.y = ((np.arange(y0, y1) + 0.5) * self.hy)[:, np.newaxis]
        self._trim_scatters()
        self.inside = self.zeros(dtype=np.uint8)
        self.restrict_to(np.ones(self.block_shape, dtype=bool))

    def _trim_scatters(self) -> None:
        """Cut the DMDA's scatters down to the ghosts, since we only exchange in place.

        As built they list every cell, at 40 bytes each, and copy the owned ones onto themselves.
        """
        origins = self.zeros(2)  # of each value: its rank plus one, and its place in that plane
        origins[0], origins[1].flat = self.comm.rank + 1, np.arange(origins[1].size)
        self.exchange(origins)
        origins[OWNED] = 0.0
        ranks, places = origins.reshape(2, -1)
        ghosts = np.flatnonzero(ranks).astype(PETSc.IntType)
        remote = np.column_stack([ranks[ghosts] - 1, places[ghosts]]).astype(PETSc.IntType)
        from_global, from_local = scatter_graphs(self.da)
        from_local.setGraph(ranks.size, ghosts, remote)
        from_local.setUp()
        from_global.reset()
        from_local.destroy()
        from_global.destroy()

    def zeros(self, *planes: int, dtype: DTypeLike = np.float64) -> NDArray:
        ny, nx = self.block_shape
        return large_zeros((*planes, ny + 2, nx + 2), dtype)

    def with_ghosts(self, owned: NDArray) -> Array:
        field = self.zeros(*owned.shape[:-2])
        field[OWNED] = owned
        self.exchange(field)
        return field

    def restrict_to(self, inside: NDArray[np.bool_]) -> None:
        self.inside[...] = self.with_ghosts(inside)
        self.inside_count: int = self.comm.allreduce(int(inside.sum()))
        self.is_masked = self.inside_count < self.cells[0] * self.cells[1]

    def exchange(self, field: Array) -> None:
        """Fill the ghosts of a plane, or of a stack of planes, from the neighbouring ranks."""
        with event("GhostExchange"):
            for plane in field.reshape(-1, *field.shape[-2:]):
                plane[0] = plane[-1] = plane[:, 0] = plane[:, -1] = 0.0
                if self.comm.size > 1:
                    local = PETSc.Vec().createWithArray(plane.reshape(-1), comm=PETSc.COMM_SELF)
                    self.da.localToLocal(local, local)
                    local.destroy()

    def cuts(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Where the blocks begin and end, along y and along x."""
        along_x, along_y = self.da.getOwnershipRanges()
        return np.cumsum([0, *along_y]), np.cumsum([0, *along_x])

    def close(self) -> None:
        self.da.destroy()


def choose_processes(
    cells: tuple[int, int], ranks: int, options: Mapping[str, str]
) -> tuple[int, int]:
    """The process grid with the shortest borders that gives each rank two cells each way."""
    nx, ny = cells

    def fitting(count: int) -> list[tuple[int, int]]:
        grids = ((px, count // px) for px in range(1, min(count, nx // 2) + 1) if count % px == 0)
        return [(px, py) for px, py in grids if py <= ny // 2]

    grids = fitting(ranks)
    if not grids:
        nearby = range(max(1, min(ranks, (nx // 2) * (ny // 2)) - 50), ranks + 50)
        usable = sorted(filter(fitting, nearby), key=lambda count: abs(count - ranks))[:8]
        raise InputError(
            f"-N {nx},{ny} cannot be split among {ranks} ranks with two cells or more each way on "
            f"every rank. Raise -N, or run on {', '.join(map(str, sorted(usable)))} ranks."
        )
    asked = {axis: options.get(f"da_processors_{'xy'[axis]}", "-1") for axis in (0, 1)}
    asked = {axis: count for axis, count in asked.items() if count != "-1"}  # PETSC_DECIDE
    allowed = [grid for grid in grids if all(str(grid[axis]) == asked[axis] for axis in asked)]
    if not allowed:
        flags = " ".join(f"-da_processors_{'xy'[axis]} {count}" for axis, count in asked.items())
        raise InputError(
            f"{flags} does not split -N {nx},{ny} among {ranks} ranks with two cells or more each "
            f"way on every rank. These do (x by y): {', '.join(f'{a}×{b}' for a, b in grids)}."
        )
    return min(allowed, key=lambda grid: (grid[0] - 1) * ny + (grid[1] - 1) * nx)
