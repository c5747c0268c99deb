"""network.png, from a modulus that each rank coarsens before rank 0 sees it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from petscnet.mesh.grid import Grid
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import on_root
from petscnet.settings.frame import UserFrame

_MOST_PIXELS = 1024  # along a side


def save_picture(path: Path, modulus: Array, grid: Grid, attributes: Mapping[str, Any]) -> None:
    from petscnet.runtime.resampling import add_up, for_picture, share_of  # slow to import

    shape = for_picture(grid.shape, _MOST_PIXELS)
    layers = np.array([grid.inside[grid.owned], modulus])
    shares = grid.comm.gather(share_of(layers, grid.block, grid.shape, shape))

    def draw() -> None:
        from petscnet.analysis.pictures import save_modulus  # and so is Matplotlib
        from petscnet.analysis.preview import means_inside, note_on

        (means,), _ = means_inside(add_up(shares, shape))
        about = {"model": attributes["model"], "time": attributes["time"]}
        about["frame"] = UserFrame.stored_in(attributes)
        save_modulus(path, means, grid.size, **about, note=note_on(attributes))

    on_root(grid.comm, draw)
