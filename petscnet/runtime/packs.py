"""A block's cells as kernels go through them: in packs of neighbours along x, in memory's order.

A kernel over `cells.packs` serves any dimension, and spends no time outside the domain. Fields are
0 out there and beyond the grid. A pack covers such cells too, and ghosts, so stores go by a mask.
"""

from typing import NamedTuple

import numpy as np

from petscnet.runtime.jit import Field, Flags, Places, Stack, Strides, lane_kernel, subroutine
from petscnet.runtime.lanes import WIDTH, Lanes, Mask, lane, load, slide, store, where

# Away from the veins the fields decay without end. Below this they are 0, so that neither they
# nor their squares become subnormal, which is slow.
VANISHED = 1e-100


class Cells(NamedTuple):
    """Cells go by their place in a flattened plane with ghosts."""

    packs: Places  # the first cell of each pack that has an `own` one
    wide_packs: Places  # the same for `inside`
    inside: Flags  # in the domain, be it another rank's part of it
    own: Flags  # inside, and no ghost
    deep: Flags  # own, with all its neighbours inside
    strides: Strides  # to the next cell along x, y and z


def packs_over(flags: Flags, first: int) -> Places:
    """The packs, counted from cell `first`, that have a flag."""
    padded = np.pad(flags.ravel()[first:], (0, -(flags.size - first) % WIDTH))
    return first + WIDTH * np.flatnonzero(padded.view(f"u{WIDTH}"))


@subroutine
def store_where(mask: Mask, field: Field, i: int, values: Lanes) -> None:
    store(field, i, where(mask, values, load(field, i)))


@subroutine
def flushed(values: Lanes) -> Lanes:
    return where(abs(values) < VANISHED, 0.0, values)


@lane_kernel
def blend(a: float, x: Stack, b: float, y: Stack, cells: Cells, out: Stack) -> None:
    """out = a·x + b·y in the rank's own cells."""
    for k in range(len(out)):
        for i in cells.packs:
            mixed = flushed(a * load(x[k], i) + b * load(y[k], i))
            store_where(load(cells.own, i), out[k], i, mixed)


@subroutine
def load_compact(field: Field, i: int) -> Lanes:
    """A field of a single value stands for a uniform one."""
    return load(field, i) if field.size > 1 else lane(load(field, 0), 0)


@subroutine
def run_forward(y: Lanes, gain: Lanes, before: Lanes) -> Lanes:
    """u[i] = y[i] + gain[i]·u[i−1] through a pack, from the value `before` it in all lanes."""
    y, gain = y + gain * slide(y, 1, 0.0), gain * slide(gain, 1, 1.0)
    y, gain = y + gain * slide(y, 2, 0.0), gain * slide(gain, 2, 1.0)
    return y + gain * before


@subroutine
def run_backward(y: Lanes, gain: Lanes, after: Lanes) -> Lanes:
    """u[i] = y[i] + gain[i]·u[i+1]."""
    y, gain = y + gain * slide(y, -1, 0.0), gain * slide(gain, -1, 1.0)
    y, gain = y + gain * slide(y, -2, 0.0), gain * slide(gain, -2, 1.0)
    return y + gain * after
