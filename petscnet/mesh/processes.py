"""The process grids that a number of ranks can form."""

import math
from collections.abc import Iterator, Mapping

from petscnet.runtime.errors import InputError


def choose_processes(
    cells: tuple[int, ...], ranks: int, options: Mapping[str, str]
) -> tuple[int, ...]:
    """The process grid for a domain that fills its box."""
    return process_grids(cells, ranks, options)[0]


def process_grids(
    cells: tuple[int, ...], ranks: int, options: Mapping[str, str]
) -> list[tuple[int, ...]]:
    """Those that give each rank two cells each way, with the shortest borders first."""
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

    return sorted(allowed, key=border)


def _fitting(cells: tuple[int, ...], ranks: int) -> Iterator[tuple[int, ...]]:
    if len(cells) == 1:
        yield from [(ranks,)] if ranks <= cells[0] // 2 else []
        return
    for first in range(1, min(ranks, cells[0] // 2) + 1):
        if ranks % first == 0:
            yield from ((first, *rest) for rest in _fitting(cells[1:], ranks // first))
