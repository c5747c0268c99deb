"""The nine-point pressure operator −∇·((rI + C)∇p), and the gradients that go with it."""

import numpy as np

from petscnet.kernels.jit import Bytes, Indices, Line, Plane, Planes, Planes32, kernel, subroutine

# A stencil is its eight links to the neighbours. Rows sum to zero, which gives the diagonal.
SW, S, SE, W, E, NW, N, NE = range(8)
OFFSETS = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1))


@subroutine
def _mixed_weights(own: float, other: float, is_open: float, skew: float) -> tuple[float, float]:
    """The C12 that multiplies the cross derivative in each of a face's two cells.

    With no skew a face carries avg(C12)·avg(p_y), the paper's stencil. With skew ½ it carries
    avg(C12·p_y), which is Gxᵀ·diag(C12)·Gy, the symmetric one.
    """
    mean, lean = 0.5 * (own + other), skew * (own - other)
    return is_open * (mean + lean), is_open * (mean - lean)


@subroutine
def _row_links(
    C: Planes, r: Plane, inside: Bytes, hx: float, hy: float, skew: float, j: int, links: Plane
) -> None:
    """The links of grid row j, as the difference of face fluxes with p mirrored at the walls."""
    kx, ky, kxy = 0.5 / hx**2, 0.5 / hy**2, 0.25 / (hx * hy)
    C11, C12, C22 = C[0], C[1], C[2]
    nx = r.shape[1] - 2
    for i in range(nx):
        here = np.float64(inside[j, i + 1])
        east, west = here * inside[j, i + 2], here * inside[j, i]
        north, south = here * inside[j + 1, i + 1], here * inside[j - 1, i + 1]
        ne, nw = np.float64(inside[j + 1, i + 2]), np.float64(inside[j + 1, i])
        se, sw = np.float64(inside[j - 1, i + 2]), np.float64(inside[j - 1, i])
        e0, e1 = _mixed_weights(C12[j, i + 1], C12[j, i + 2], kxy * east, skew)
        w0, w1 = _mixed_weights(C12[j, i + 1], C12[j, i], kxy * west, skew)
        n0, n1 = _mixed_weights(C12[j, i + 1], C12[j + 1, i + 1], kxy * north, skew)
        s0, s1 = _mixed_weights(C12[j, i + 1], C12[j - 1, i + 1], kxy * south, skew)
        links[NE, i], links[NW, i] = -ne * (e1 + n1), nw * (w1 + n1)
        links[SE, i], links[SW, i] = se * (e1 + s1), -sw * (w1 + s1)
        links[E, i] = e1 * (ne - se) - east * (n0 - s0)
        links[W, i] = w1 * (sw - nw) + west * (n0 - s0)
        links[N, i] = n1 * (ne - nw) - north * (e0 - w0)
        links[S, i] = s1 * (sw - se) + south * (e0 - w0)
    for i in range(nx):
        k, own = kx * inside[j, i + 1], r[j, i + 1] + C11[j, i + 1]
        links[E, i] -= k * inside[j, i + 2] * (own + r[j, i + 2] + C11[j, i + 2])
        links[W, i] -= k * inside[j, i] * (own + r[j, i] + C11[j, i])
    for i in range(nx):
        k, own = ky * inside[j, i + 1], r[j, i + 1] + C22[j, i + 1]
        links[N, i] -= k * inside[j + 1, i + 1] * (own + r[j + 1, i + 1] + C22[j + 1, i + 1])
        links[S, i] -= k * inside[j - 1, i + 1] * (own + r[j - 1, i + 1] + C22[j - 1, i + 1])


@subroutine
def apply_links(links: Plane, p: Plane, j: int, i: int) -> float:
    """(Ap) in cell i, counted without the ghost, of row j. Differences keep constants exact."""
    own = p[j, i + 1]
    return (
        links[SW, i] * (p[j - 1, i] - own)
        + links[S, i] * (p[j - 1, i + 1] - own)
        + links[SE, i] * (p[j - 1, i + 2] - own)
        + links[W, i] * (p[j, i] - own)
        + links[E, i] * (p[j, i + 2] - own)
        + links[NW, i] * (p[j + 1, i] - own)
        + links[N, i] * (p[j + 1, i + 1] - own)
        + links[NE, i] * (p[j + 1, i + 2] - own)
    )


@subroutine
def link_sum(links: Plane, i: int) -> float:
    total = 0.0
    for k in range(8):
        total += links[k, i]
    return total


@subroutine
def _store_full_rows(links: Plane, values: Line) -> None:
    for i in range(values.size // 9):
        for k in range(4):
            values[9 * i + k] = links[k, i]
            values[9 * i + k + 5] = links[k + 4, i]
        values[9 * i + 4] = -link_sum(links, i)


@subroutine
def _accumulate_products(
    links: Plane, j: int, basis: Planes, source: Line, images: Plane, products: Plane
) -> None:
    """Add row j's part of the inner products of S − A·basis[0] and the other A·basis[k]."""
    for k in range(basis.shape[0]):
        p, image = basis[k], images[k]
        for i in range(source.size):
            image[i] = apply_links(links, p, j, i)
        if k == 0:
            for i in range(source.size):
                image[i] = source[i] - image[i]
        for m in range(k + 1):
            total = 0.0
            for i in range(source.size):
                total += image[i] * images[m, i]
            products[k, m] += total


@kernel
def assemble(
    C: Planes,
    r: Plane,
    inside: Bytes,
    hx: float,
    hy: float,
    skew: float,
    runs: Indices,
    slots: Indices,
    values: Line,
    sources: Planes,
    bases: Planes,
    depth: int,
    products: Planes,
) -> None:
    """Fill the matrix's `values` in place, and apply it to earlier pressures while it is in cache.

    A run (j, first i, last i + 1, position) is a stretch of cells whose rows lie in `values` with
    all nine entries in order. For any other cell, `slots` has (j, i, nine positions or −1), the
    diagonal's last. Each load has an equal share of `bases`, of which `depth` planes are in use.
    `sources` has no ghosts.
    """
    nx = r.shape[1] - 2
    links, images = np.empty((8, nx)), np.empty((depth, nx))
    share = bases.shape[0] // sources.shape[0]
    products[:] = 0.0
    run = slot = 0
    for j in range(1, r.shape[0] - 1):
        _row_links(C, r, inside, hx, hy, skew, j, links)
        while run < runs.shape[0] and runs[run, 0] == j:
            first, end, position = runs[run, 1], runs[run, 2], runs[run, 3]
            stretch = values[position : position + 9 * (end - first)]
            _store_full_rows(links[:, first:end], stretch)
            run += 1
        while slot < slots.shape[0] and slots[slot, 0] == j:
            i = slots[slot, 1]
            for k in range(8):
                if slots[slot, 2 + k] >= 0:
                    values[slots[slot, 2 + k]] = links[k, i]
            values[slots[slot, 10]] = -link_sum(links, i)
            slot += 1
        for load in range(sources.shape[0]):
            basis = bases[load * share : load * share + depth]
            _accumulate_products(links, j, basis, sources[load, j - 1], images, products[load])


@kernel
def export_links(
    C: Planes,
    r: Plane,
    inside: Bytes,
    hx: float,
    hy: float,
    skew: float,
    unit: float,
    out: Planes32,
) -> None:
    """The links in single precision and in multiples of `unit`, as out[j, link, i], no ghosts."""
    links = np.empty(out.shape[1:])
    for j in range(out.shape[0]):
        _row_links(C, r, inside, hx, hy, skew, j + 1, links)
        for k in range(8):
            for i in range(out.shape[2]):
                link = links[k, i] * (1.0 / unit)
                out[j, k, i] = link if abs(link) > 1e-15 else 0.0  # subnormals are slow


@kernel
def activate(
    pressures: Planes, inside: Bytes, hx: float, hy: float, c: float, by_faces: bool, out: Planes
) -> None:
    """out = c² times the loads' mean of (p_x², p_x p_y, p_y²), from central differences.

    `by_faces` takes the squares as the mean over the cell's two faces instead, which makes the
    result the gradient of the symmetric stencil's pumping energy.
    """
    weight, spread = c * c / pressures.shape[0], 1.0 if by_faces else 0.0
    for load in range(pressures.shape[0]):
        p = pressures[load]
        for j in range(1, p.shape[0] - 1):
            if load == 0:
                out[:, j] = 0.0
            for i in range(p.shape[1] - 2):
                own, here = p[j, i + 1], np.float64(inside[j, i + 1])
                east = here * inside[j, i + 2] * (p[j, i + 2] - own) * (0.5 / hx)
                west = here * inside[j, i] * (own - p[j, i]) * (0.5 / hx)
                north = here * inside[j + 1, i + 1] * (p[j + 1, i + 1] - own) * (0.5 / hy)
                south = here * inside[j - 1, i + 1] * (own - p[j - 1, i + 1]) * (0.5 / hy)
                px, py = east + west, north + south
                out[0, j, i + 1] += weight * (px * px + spread * (east - west) ** 2)
                out[1, j, i + 1] += weight * px * py
                out[2, j, i + 1] += weight * (py * py + spread * (north - south) ** 2)


@kernel
def combine(basis: Planes, weights: Line, out: Plane) -> None:
    """out = Σ weights[k]·basis[k], without the ghosts."""
    for j in range(out.shape[0]):
        out[j] = 0.0
        for k in range(weights.size):
            weight = weights[k]
            for i in range(out.shape[1]):
                out[j, i] += weight * basis[k, j + 1, i + 1]
