"""The choice of the process grid."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array


def choose_processes(
    cells: tuple[int, ...], ranks: int, options: Mapping[str, str]
) -> tuple[int, ...]:
    """The process grid with the shortest borders that gives each rank two cells each way."""
    grids, N = list(_fitting(cells, ranks)), ",".join(map(str, cells))
    if not grids:
        nearby = range(max(1, min(ranks, math.prod(n // 2 for n in cells)) - 50), ranks + 50)
        usable = [count for count in nearby if any(_fitting(cells, count))]
        nearest = sorted(sorted(usable, key=lambda count: abs(count - ranks))[:8])
        raise InputError(
            f"-N {N} cannot be split among {ranks} ranks with two cells or more each way on "
            f"every rank. Raise -N, or run on {', '.join(map(str, nearest))} ranks."
        )
    names = [f"da_processors_{coordinate}" for coordinate in "xyz"[: len(cells)]]
    # PETSc's own word for "no wish" is -1.
    asked = {k: options[name] for k, name in enumerate(names) if options.get(name, "-1") != "-1"}
    allowed = [grid for grid in grids if all(str(grid[k]) == asked[k] for k in asked)]
    if not allowed:
        flags = " ".join(f"-{names[k]} {count}" for k, count in asked.items())
        raise InputError(
            f"{flags} does not split -N {N} among {ranks} ranks with two cells or more each way "
            f"on every rank. These do, x first: {', '.join('×'.join(map(str, g)) for g in grids)}."
        )

    def border(grid: tuple[int, ...]) -> int:
        return sum((p - 1) * math.prod(cells) // n for p, n in zip(grid, cells, strict=True))

    return min(allowed, key=border)


def even_shares(work: Array, parts: int) -> list[int]:
    """How many layers of cells each part takes, two at least, for like shares of their `work`."""
    middles, least = np.cumsum(work) - work / 2, 2 * np.arange(parts + 1)
    spare = np.searchsorted(middles, np.linspace(0, work.sum(), parts + 1)) - least
    return np.diff(np.maximum.accumulate(spare).clip(0, work.size - 2 * parts) + least).tolist()


def _fitting(cells: tuple[int, ...], ranks: int) -> Iterator[tuple[int, ...]]:
    if len(cells) == 1:
        yield from [(ranks,)] if ranks <= cells[0] // 2 else []
        return
    for first in range(1, min(ranks, cells[0] // 2) + 1):
        if ranks % first == 0:
            yield from ((first, *rest) for rest in _fitting(cells[1:], ranks // first))
