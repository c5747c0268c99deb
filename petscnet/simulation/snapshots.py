"""What a snapshot holds of a state: all of it, its modulus alone, or means over several cells."""

import numpy as np
from numpy.typing import NDArray

from petscnet.mesh.blocks import Blocks
from petscnet.mesh.regrouping import boxes_of
from petscnet.mesh.transfer import inside_only, transfer_to
from petscnet.schemes.system import State, System


def whole_state(system: System, state: State) -> dict[str, NDArray]:
    """This rank's part of each dataset of a fields file."""
    return system.named_fields(state) | _mask(system)


def snapshot_of(system: System, state: State) -> tuple[Blocks, dict[str, NDArray]]:
    """How the ranks share its cells, and this rank's part of each dataset. It is collective."""
    grid, settings = system.grid, system.settings
    if settings.snapshot_content == "modulus":
        fields = {"modulus": system.model.modulus(state.u[grid.owned])} | _mask(system)
    else:
        fields = whole_state(system, state)
    blocks = grid.blocks
    if (k := settings.snapshot_coarsen or 1) > 1:
        # The box is the same, so where k does not divide a side the means are over fewer cells.
        cuts = (each * max(-(-each[-1] // k), 2) // each[-1] for each in blocks.cuts)
        blocks, held = Blocks(blocks.ranks, tuple(cuts)), boxes_of(grid.blocks)
        fields = {
            name: transfer_to(blocks, grid.comm, part, held, grid.shape)
            for name, part in fields.items()
        }
        if "mask" in fields and "pressure" in fields:  # it is not 0 outside, but has no value
            fields["pressure"] = inside_only(fields["pressure"], fields["mask"])
        if "mask" in fields:
            fields["mask"] = (fields["mask"] > 0).astype(np.uint8)
    if "modulus" in fields:
        fields["modulus"] = fields["modulus"].astype(np.float32)
    return blocks, fields


def _mask(system: System) -> dict[str, NDArray]:
    grid = system.grid
    return {} if system.settings.domain is None else {"mask": grid.inside[grid.owned]}
