"""network.png, from a modulus that each rank coarsens before rank 0 sees it."""

from pathlib import Path

import numpy as np

from petscnet.mesh.grid import Grid
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import on_root

_MOST_PIXELS = 1024  # along a side


def save_picture(path: Path, modulus: Array, grid: Grid, model: str, time: float) -> None:
    factors = [-(-cells // _MOST_PIXELS) for cells in grid.shape]
    pixels = [
        np.arange(part.start, part.stop) // n for part, n in zip(grid.block, factors, strict=True)
    ]
    patch = np.array([modulus, grid.inside[grid.owned]])
    for axis, indices in enumerate(pixels, 1):
        patch = np.add.reduceat(patch, np.unique(indices, return_index=True)[1], axis)
    patches = grid.comm.gather((pixels[0][0], pixels[1][0], patch))

    def draw() -> None:
        from petscnet.analysis.pictures import save_modulus  # matplotlib is slow to import

        sums = np.zeros(
            (2, *(-(-cells // n) for cells, n in zip(grid.shape, factors, strict=True)))
        )
        for j, i, each in patches:
            sums[:, j : j + each.shape[1], i : i + each.shape[2]] += each
        with np.errstate(invalid="ignore"):  # NaN is the blank outside the domain
            save_modulus(path, sums[0] / sums[1], grid.size, model=model, time=time)

    on_root(grid.comm, draw)
