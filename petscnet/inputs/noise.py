"""The noise in the start, which picks the branches that the grid's error would pick otherwise."""

from collections.abc import Callable

import numpy as np

from petscnet.inputs.random_fields import NOISE, NUDGE, gaussian
from petscnet.mesh.block import Block
from petscnet.models import model_of
from petscnet.runtime.memory import Array
from petscnet.settings.options import Settings


def noise_length(settings: Settings) -> float:
    return settings.noise_length or 0.03 * max(settings.size)


def add_noise(start: Array, settings: Settings, grid: Block, warn: Callable[[str], None]) -> None:
    """Multiply the start's C by exp(a·g), for -noise and for -nudge, each with a g of its own."""
    length, h = noise_length(settings), max(grid.spacing)
    if settings.noise and length < 2 * h:
        warn(
            f"the noise varies over {length / h:.2g} cells, too few for the grid to follow it. "
            f"Raise -N, or -noise_length from {length:.3g} to {2 * h:.3g} or more."
        )
    for amplitude, stream in ((settings.noise, NOISE), (settings.nudge, NUDGE)):
        if amplitude:
            g = gaussian(grid.centres, length, settings.seed, stream)
            start *= np.exp(amplitude / model_of(settings).degree * g)
