"""Joining the segments of lines that cross ranks, between elimination and substitution.

Arrays are seen as [component, sheet, line, cell], where a sheet is a layer of lines in 3D. They
have ghosts only at a line's two ends. `q` has the reciprocal pivots.
"""

import numpy as np

from petscnet.runtime.jit import ConstantSheets, Plane, Planes, Sheets, kernel

# An end's influence decays geometrically along a line, and is followed to far below round-off.
NO_INFLUENCE = 1e-20


@kernel
def describe_ends(y: Sheets, q: ConstantSheets, w: float, ends: Plane) -> None:
    """Each segment's end values in terms of the unknowns just before and after it.

    A row (a, b, t, e, g) of `ends` says
        first = a + b·before + t·after,     last = e + t·before + g·after.
    """
    n = y.shape[3] - 2
    for row, (k, sheet, line) in enumerate(np.ndindex(y.shape[:3])):
        a, b, t = 0.0, 0.0, 1.0
        for i in range(1, n + 1):
            onward = t * w * q[k, sheet, line, i]
            a, b, t = a + t * y[k, sheet, line, i], b + t * onward, onward
            if abs(t) < NO_INFLUENCE:
                t = 0.0
                break
        ends[row, 0], ends[row, 1], ends[row, 2] = a, b, t
        ends[row, 3], ends[row, 4] = y[k, sheet, line, n], w * q[k, sheet, line, n]


@kernel
def join_ends(ends: Planes, neighbours: Planes) -> None:
    """Solve for the (before, after) of every segment, from ends[segment, line]."""
    count = ends.shape[0]
    sweep = np.empty((count, 4))
    for line in range(ends.shape[1]):
        before = slope = 0.0  # the last value so far is before + slope·(the next first value)
        for s in range(count):
            a, b, t = ends[s, line, 0], ends[s, line, 1], ends[s, line, 2]
            first, coupling = (a + b * before) / (1.0 - b * slope), t / (1.0 - b * slope)
            sweep[s, 0], sweep[s, 1], sweep[s, 2], sweep[s, 3] = first, coupling, before, slope
            before = ends[s, line, 3] + t * (before + slope * first)
            slope = ends[s, line, 4] + t * slope * coupling
        after = 0.0
        for s in range(count - 1, -1, -1):
            first = sweep[s, 0] + sweep[s, 1] * after
            neighbours[s, line, 0] = sweep[s, 2] + sweep[s, 3] * first
            neighbours[s, line, 1] = after
            after = first


@kernel
def attach_ends(y: Sheets, q: ConstantSheets, w: float, neighbours: Plane) -> None:
    """Add the influence of `before` to y, and put `before` and `after` in its ghosts."""
    n = y.shape[3] - 2
    for row, (k, sheet, line) in enumerate(np.ndindex(y.shape[:3])):
        before = y[k, sheet, line, 0] = neighbours[row, 0]
        y[k, sheet, line, n + 1] = neighbours[row, 1]
        t = 1.0 if before != 0.0 else 0.0
        for i in range(1, n + 1):
            t *= w * q[k, sheet, line, i]
            if abs(t) < NO_INFLUENCE:
                break
            y[k, sheet, line, i] += t * before
