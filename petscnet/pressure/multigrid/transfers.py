"""Between a grid and its cells with even global indices, the coarse points.

The interpolation P is kept by columns: each coarse point has a weight for every fine cell at or
around it, laid out as the smoother's links are. `coarsening` makes the tables that these kernels
follow, so that they need not know the dimension.
"""

from petscnet.runtime.jit import Indices, Line, Line32, Rough, lane_kernel
from petscnet.runtime.lanes import (
    WIDTH,
    interleave,
    lane_numbers,
    load,
    load_every_other,
    registers,
    store,
    where,
)

# Where a fine cell's link leads, if not to a cell that is nearer to the coarse point.
AWAY, SIDEWAYS = -1, -2


@lane_kernel
def weigh(
    A: Line32, pitch: int, rows: Indices, around: Indices, routes: Indices, P: Line32, step: int
) -> None:
    """A cell between coarse points obeys its own equation, collapsed onto their line or plane.

    `around` has each cell's number, its place in A, the directions in which it lies between coarse
    points, and whether it falls to this one when it has no links to follow.
    """
    weights = registers(27)
    for row in range(len(rows)):
        for n in range(0, rows[row, 3], WIDTH):
            for cell in range(len(around)):
                number, place, between, is_nearest = around[cell]
                toward = away = strongest_toward = strongest_away = size = pull = sideways = 0.0
                for k in range(routes.shape[1]):
                    link = -load_every_other(A, rows[row, 0] + 2 * n + place + k * pitch)
                    route = routes[number, k]
                    if route == SIDEWAYS:
                        sideways += abs(link)
                        continue
                    size += abs(link)
                    if route == AWAY:
                        away, strongest_away = away + link, max(strongest_away, abs(link))
                    else:
                        toward, strongest_toward = toward + link, max(strongest_toward, abs(link))
                        pull += link * weights[route]
                if between == 1:  # a strong link counts even where the signs cancel
                    pull = toward = max(abs(toward), strongest_toward)
                    away = max(abs(away), strongest_away)
                weight = where(toward + away > 0.02 * size, pull / (toward + away), is_nearest)
                weights[number] = weight
                counts = (size + sideways > 0.0) & (abs(weight) > 1e-8)
                counts = counts & (lane_numbers() < rows[row, 3] - n)
                store(P, rows[row, 1] + n + number * step, where(counts, weight, 0.0))


@lane_kernel
def coarsen(
    A: Line32,
    pitch: int,
    rows: Indices,
    around: Indices,
    reached: Indices,
    terms: Indices,
    P: Line32,
    step: int,
    image: Line,
    out: Line32,
) -> None:
    """The links and row sums of PᵀAP.

    A row of PᵀA goes into `image`, where `reached` has the places of a cell's neighbours and its
    own. Each of the `terms` is a place there, that of its weight in P, and the link that it ends.
    """
    count, coarse_count = reached.shape[1] - 1, len(around) - 1
    for row in range(len(rows)):
        for n in range(0, rows[row, 3], WIDTH):
            image[:], row_sum, column = 0.0, 0.0, rows[row, 1] + n
            for cell in range(len(around)):
                number, at = around[cell, 0], rows[row, 0] + 2 * n + around[cell, 1]
                weight = load(P, column + number * step)
                diagonal = weight * load_every_other(A, at + count * pitch)
                row_sum += diagonal
                for k in range(count):
                    link = weight * load_every_other(A, at + k * pitch)
                    store(image, reached[number, k], load(image, reached[number, k]) + link)
                    diagonal -= link
                store(image, reached[number, count], load(image, reached[number, count]) + diagonal)
            link = 0.0
            for term in range(len(terms)):
                link += load(image, terms[term, 0]) * load(P, column + terms[term, 1])
                if terms[term, 2] >= 0:
                    link = where(abs(link) > 1e-25, link, 0.0)  # subnormal numbers are slow
                    store(out, rows[row, 2] + n + terms[term, 2] * step, link)
                    link = 0.0
            store(out, rows[row, 2] + n + coarse_count * step, row_sum)


@lane_kernel
def restrict(P: Line32, step: int, pairs: Indices, fine: Rough, out: Rough) -> None:
    """out += Pᵀ·fine. A pair of rows is given by its first coarse point, that point's weight for
    the cell before it, its fine cell, the count of points, and the span of the fine row from there.
    """
    for pair in range(len(pairs)):
        point, at, cell, count = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2], pairs[pair, 3]
        for n in range(0, count, WIDTH):
            total = 0.0
            for side in range(3):
                value = load_every_other(fine, cell + 2 * n + side - 1)
                total += load(P, at + n + side * step) * value
            store(
                out, point + n, load(out, point + n) + where(lane_numbers() < count - n, total, 0.0)
            )


@lane_kernel
def interpolate(P: Line32, step: int, pairs: Indices, coarse: Rough, x: Rough) -> None:
    """x += P·coarse, in x's ghosts too."""
    for pair in range(len(pairs)):
        point, at, cell, count, first, end = pairs[pair]
        for n in range(0, count, WIDTH):
            here, beyond = load(coarse, point + n), load(coarse, point + n + 1)
            even = load(P, at + n + step) * here
            odd = load(P, at + n + 2 * step) * here + load(P, at + n + 1) * beyond
            for half, values in enumerate((interleave(even, odd, 0), interleave(even, odd, 1))):
                i = 2 * n + half * WIDTH
                is_cell = (lane_numbers() >= first - i) & (lane_numbers() < end - i)
                store(x, cell + i, load(x, cell + i) + where(is_cell, values, 0.0))
