"""The passes over the grid that use the pressure's stencil. `space.stencil` calls them."""

import numpy as np

from petscnet.models.symmetric import entry
from petscnet.runtime.jit import (
    Exact,
    ExactLine,
    Field,
    Indices,
    Line,
    Line32,
    Places,
    Plane,
    Rough,
    RoughStack,
    Stack,
    lane_kernel,
)
from petscnet.runtime.lanes import (
    WIDTH,
    double,
    lane,
    lane_numbers,
    lane_sum,
    load,
    registers,
    registers_for,
    store,
    sum_of_loads,
    where,
)
from petscnet.runtime.packs import Cells, load_compact, store_where
from petscnet.space.links import MOST_POINTS, Form, apply_links, count, find_links

BASIS = 4  # a pressure, and its latest increments
_PRODUCTS = BASIS * BASIS


@lane_kernel
def residual(C: Stack, form: Form, cells: Cells, source: Exact, p: Exact, out: Rough) -> float:
    """out = S − Ap. Returns Σ out²."""
    links, square = registers(MOST_POINTS), 0.0
    for i in cells.packs:
        find_links(C, form, cells, i, links)
        own = load(cells.own, i)
        rest = where(own, load(source, i) - apply_links(links, form, cells, p, i), 0.0)
        square += rest * rest
        store_where(own, out, i, rest)
    return lane_sum(square)


@lane_kernel
def multiply(
    C: Stack, form: Form, cells: Cells, z: Rough, r: Rough, q: Rough, with_q: bool, out: Rough
) -> tuple[float, float, float, float, float, float, float, float]:
    """out = w = Az. Returns Σz, z·w, z·r, w·w, w·r, r·r and, `with_q`, z·q and w·q."""
    links = registers(MOST_POINTS)
    level = zw = zr = ww = wr = rr = zq = wq = 0.0
    for i in cells.packs:
        find_links(C, form, cells, i, links)
        own = load(cells.own, i)
        image = where(own, apply_links(links, form, cells, z, i), 0.0)
        store_where(own, out, i, image)
        w, here = double(image), double(load(z, i))
        rest = double(where(own, load(r, i), 0.0))
        level += where(own, here, 0.0)
        zw, zr = zw + here * w, zr + here * rest
        ww, wr, rr = ww + w * w, wr + w * rest, rr + rest * rest
        if with_q:
            before = double(where(own, load(q, i), 0.0))
            zq, wq = zq + here * before, wq + w * before
    a, b, c, d = lane_sum(zw), lane_sum(zr), lane_sum(ww), lane_sum(wr)
    return lane_sum(level), a, b, c, d, lane_sum(rr), lane_sum(zq), lane_sum(wq)


@lane_kernel
def image_products(
    C: Stack,
    form: Form,
    cells: Cells,
    source: Exact,
    p: Exact,
    increments: RoughStack,
    products: Plane,
    totals: ExactLine,
) -> None:
    """The lower triangle of the inner products of S − Ap and each A·increment.

    `totals` gets a pack for p and for each increment, whose cells add up to that field's sum.
    """
    links, images = registers(MOST_POINTS), registers_for(p, BASIS)
    sums, added = registers_for(p, _PRODUCTS), registers_for(p, BASIS)
    for i in cells.packs:
        find_links(C, form, cells, i, links)
        own = load(cells.own, i)
        images[0] = where(own, load(source, i) - apply_links(links, form, cells, p, i), 0.0)
        added[0] += where(own, load(p, i), 0.0)
        for k in range(1, BASIS):
            images[k] = where(own, apply_links(links, form, cells, increments[k - 1], i), 0.0)
            added[k] += where(own, load(increments[k - 1], i), 0.0)
        for k in range(BASIS):
            for m in range(k + 1):
                sums[BASIS * k + m] += images[k] * images[m]
    for k in range(BASIS):
        store(totals, WIDTH * k, added[k])
        for m in range(BASIS):
            products[k, m] = lane_sum(sums[BASIS * k + m])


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
    C: Stack,
    form: Form,
    cells: Cells,
    source: Exact,
    p: Exact,
    weight: float,
    share: float,
    adds: bool,
    G: Stack,
    mean: Field,
) -> tuple[float, float, float]:
    """G = weight·∇p⊗∇p and mean = share·p, summed over the loads; or it `adds` that to them.

    Returns weight·Σ Sp, weight·pᵀAp and share·Σ p. The slopes are central differences. The
    symmetric stencil takes their squares as the mean over the cell's two faces instead, which makes
    G the derivative of its form by C.
    """
    dimension, slopes = len(cells.strides), registers_for(p, 3)
    work = dissipation = total = 0.0
    for i in cells.packs:
        own = load(cells.own, i)
        here = where(own, load(p, i), 0.0)
        work += load(source, i) * here
        if form.k.size > 1 or form.k.flat[0] > 0:
            dissipation += load_compact(form.k, i) * sum_of_loads(here * here)
        for a in range(dimension):
            step, scale = cells.strides[a], 0.5 * form.reciprocal_spacing[a]
            ahead = where(own & load(cells.inside, i + step), load(p, i + step) - here, 0.0)
            behind = where(own & load(cells.inside, i - step), here - load(p, i - step), 0.0)
            slopes[a], bend = scale * (ahead + behind), scale * (ahead - behind)
            for b in range(a + 1):
                k, product = entry(a, b, dimension), slopes[a] * slopes[b]
                g = sum_of_loads(product + 2.0 * form.skew * bend * bend if a == b else product)
                other = load_compact(form.r, i) if a == b else load(C[k], i)
                dissipation += g * (load(C[k], i) + other)
                store_where(own, G[k], i, weight * g + (load(G[k], i) if adds else 0.0))
        if share:
            part = share * sum_of_loads(here)
            total += part
            store_where(own, mean, i, part + (load(mean, i) if adds else 0.0))
    return weight * lane_sum(work), weight * lane_sum(dissipation), lane_sum(total)


@lane_kernel
def count_indefinite(C: Stack, form: Form, cells: Cells) -> float:
    found = 0.0
    for i in cells.packs:
        r = load_compact(form.r, i)
        a, b, d = r + load(C[0], i), load(C[1], i), r + load(C[2], i)
        is_indefinite = (a + d < 0.0) | (a * d < (1.0 - 1e-12) * b * b)
        found += where(load(cells.own, i) & is_indefinite, 1.0, 0.0)
    return lane_sum(found)
