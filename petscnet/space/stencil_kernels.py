"""The passes over the grid that use the pressure's stencil. `space.stencil` calls them."""

import numpy as np

from petscnet.models.symmetric import entry
from petscnet.runtime.jit import Field, Indices, Line, Line32, Places, Plane, Stack, lane_kernel
from petscnet.runtime.lanes import (
    WIDTH,
    lane,
    lane_numbers,
    lane_sum,
    load,
    registers,
    store,
    where,
)
from petscnet.runtime.packs import Cells, load_compact, store_where
from petscnet.space.links import MOST_POINTS, Form, apply_links, count, find_links

BASIS = 4
_PRODUCTS = BASIS * BASIS


@lane_kernel
def multiply(
    C: Stack, form: Form, cells: Cells, p: Field, b: Field, subtracts: bool, out: Field
) -> tuple[float, float, float, float]:
    """out = Ap, or b − Ap. Returns Σ out², Σ out·b, Σ out·p and Σ b·p."""
    links = registers(MOST_POINTS)
    squares = with_b = with_p = both = 0.0
    for i in cells.packs:
        find_links(C, form, cells, i, links)
        own, image = load(cells.own, i), apply_links(links, form, cells, p, i)
        right = where(own, load(b, i), 0.0)
        image = where(own, right - image if subtracts else image, 0.0)
        squares += image * image
        with_b += image * right
        with_p += image * load(p, i)
        both += right * load(p, i)
        store_where(own, out, i, image)
    return lane_sum(squares), lane_sum(with_b), lane_sum(with_p), lane_sum(both)


@lane_kernel
def image_products(
    C: Stack, form: Form, cells: Cells, source: Field, basis: Stack, products: Plane
) -> None:
    """The lower triangle of the inner products of S − A·basis[0] and the other A·basis[k]."""
    links, images, sums = registers(MOST_POINTS), registers(BASIS), registers(_PRODUCTS)
    for i in cells.packs:
        find_links(C, form, cells, i, links)
        for k in range(BASIS):
            image = apply_links(links, form, cells, basis[k], i)
            images[k] = where(load(cells.own, i), image if k else load(source, i) - image, 0.0)
        for k in range(BASIS):
            for m in range(k + 1):
                sums[BASIS * k + m] += images[k] * images[m]
    for k in range(_PRODUCTS):
        products[k // BASIS, k % BASIS] = lane_sum(sums[k])


@lane_kernel
def assemble(
    C: Stack, form: Form, cells: Cells, places: Places, runs: Indices, slots: Indices, values: Line
) -> None:
    """Fill the matrix's `values`. `places` has each link's place in a row, the diagonal's last.

    A run (first cell, last cell, position) is a stretch of cells whose rows lie whole in `values`.
    For any other cell, `slots` has the cell and then its row's positions, or −1.
    """
    links, run, slot, points = registers(MOST_POINTS), 0, 0, count(cells) + 1
    for i in cells.packs:
        find_links(C, form, cells, i, links)
        links[points - 1] = load_compact(form.k, i)
        for k in range(points - 1):
            links[points - 1] -= links[k]
        for n in range(WIDTH):
            if run < len(runs) and i + n >= runs[run, 0]:
                row = values[runs[run, 2] + points * (i + n - runs[run, 0]) :]
                for k in range(points):
                    row[np.uint64(places[k])] = lane(links[k], n)
                run += i + n == runs[run, 1]
            elif slot < len(slots) and i + n == slots[slot, 0]:
                for k in range(points):
                    position = slots[slot, 1 + places[k]]
                    if position >= 0:
                        values[position] = lane(links[k], n)
                slot += 1


@lane_kernel
def export(
    C: Stack, form: Form, cells: Cells, unit: float, places: Places, rows: Indices, out: Line32
) -> None:
    """The links and k, in single precision and in multiples of `unit`.

    A row is (its first cell, its place in `out`, its length). Link k goes `places[k]` further.
    """
    links = registers(MOST_POINTS)
    for row in range(len(rows)):
        for n in range(0, rows[row, 2], WIDTH):
            i = rows[row, 0] + n
            find_links(C, form, cells, i, links)
            links[count(cells)] = load_compact(form.k, i)
            own = load(cells.own, i) & (lane_numbers() < rows[row, 2] - n)
            for k in range(places.size):
                link = links[k] * (1.0 / unit)  # subnormal numbers are slow
                store(
                    out, rows[row, 1] + n + places[k], where(own & (abs(link) > 1e-25), link, 0.0)
                )


@lane_kernel
def activate(
    C: Stack, form: Form, cells: Cells, sources: Stack, pressures: Stack, c: float, out: Stack
) -> tuple[float, float]:
    """out = c² times the loads' mean of ∇p⊗∇p. Returns the like means of Σ S p and of pᵀA p.

    The slopes are central differences. The symmetric stencil takes their squares as the mean over
    the cell's two faces instead, which makes the result the derivative of its form by C.
    """
    dimension, weight = len(cells.strides), c * c / len(pressures)
    work = dissipation = 0.0
    for i in cells.packs:
        own, slopes, G = load(cells.own, i), registers(3), registers(6)
        for number in range(len(pressures)):
            p = pressures[number]
            here = where(own, load(p, i), 0.0)
            work += load(sources[number], i) * here
            dissipation += load_compact(form.k, i) * here * here
            for a in range(dimension):
                step, scale = cells.strides[a], 0.5 * form.reciprocal_spacing[a]
                ahead = where(own & load(cells.inside, i + step), load(p, i + step) - here, 0.0)
                behind = where(own & load(cells.inside, i - step), here - load(p, i - step), 0.0)
                slopes[a], bend = scale * (ahead + behind), scale * (ahead - behind)
                G[entry(a, a, dimension)] += 2.0 * form.skew * bend * bend
                for b in range(a + 1):
                    G[entry(a, b, dimension)] += slopes[a] * slopes[b]
        for a in range(dimension):
            for b in range(a + 1):
                k = entry(a, b, dimension)
                dissipation += G[k] * (
                    load(C[k], i) + (load_compact(form.r, i) if a == b else load(C[k], i))
                )
                store_where(own, out[k], i, weight * G[k])
    return weight * lane_sum(work), weight * lane_sum(dissipation)


@lane_kernel
def count_indefinite(C: Stack, form: Form, cells: Cells) -> float:
    found = 0.0
    for i in cells.packs:
        r = load_compact(form.r, i)
        a, b, d = r + load(C[0], i), load(C[1], i), r + load(C[2], i)
        is_indefinite = (a + d < 0.0) | (a * d < (1.0 - 1e-12) * b * b)
        found += where(load(cells.own, i) & is_indefinite, 1.0, 0.0)
    return lane_sum(found)
