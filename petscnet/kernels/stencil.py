"""The nine-point pressure operator −∇·((rI + C)∇p), and the gradients that go with it."""

import numpy as np

from petscnet.kernels.jit import Bytes, Indices, Line, Plane, Planes, Planes32, kernel, subroutine

# A stencil is its eight links to the neighbours. Rows sum to zero, which gives the diagonal.
SW, S, SE, W, E, NW, N, NE = range(8)
OFFSETS = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1))


@subroutine
def _where(flag: int, value: float) -> float:
    return value if flag else 0.0


@subroutine
def _face_weights(
    C12: Plane, inside: Bytes, scale: float, skew: float, j: int, i: int, dj: int, di: int
) -> tuple[float, float]:
    """The C12 that multiplies the cross derivative in the cell, and in its neighbour (dj, di).

    With no skew their face carries avg(C12)·avg(p_y), the paper's stencil. With skew ½ it carries
    avg(C12·p_y), which is Gxᵀ·diag(C12)·Gy, the symmetric one.
    """
    own, other = C12[j, i + 1], C12[j + dj, i + (1 + di)]
    is_open = inside[j, i + 1] & inside[j + dj, i + (1 + di)]
    mean, lean = 0.5 * scale * (own + other), skew * scale * (own - other)
    return _where(is_open, mean + lean), _where(is_open, mean - lean)


@subroutine
def _row_links(
    C: Planes, r: Plane, inside: Bytes, hx: float, hy: float, skew: float, j: int, links: Plane
) -> None:
    """The links of grid row j, as the difference of face fluxes with p mirrored at the walls.

    Three loops, not one: the compiler does not vectorise a loop that writes eight rows.
    """
    kx, ky, kxy = 0.5 / hx**2, 0.5 / hy**2, 0.25 / (hx * hy)
    C11, C12, C22 = C[0], C[1], C[2]
    for i in range(links.shape[1]):
        e1 = _face_weights(C12, inside, kxy, skew, j, i, 0, 1)[1]
        w1 = _face_weights(C12, inside, kxy, skew, j, i, 0, -1)[1]
        n1 = _face_weights(C12, inside, kxy, skew, j, i, 1, 0)[1]
        s1 = _face_weights(C12, inside, kxy, skew, j, i, -1, 0)[1]
        links[NE, i] = _where(inside[j + 1, i + 2], -e1 - n1)
        links[NW, i] = _where(inside[j + 1, i], w1 + n1)
        links[SE, i] = _where(inside[j - 1, i + 2], e1 + s1)
        links[SW, i] = _where(inside[j - 1, i], -w1 - s1)
    for i in range(links.shape[1]):
        e1 = _face_weights(C12, inside, kxy, skew, j, i, 0, 1)[1]
        w1 = _face_weights(C12, inside, kxy, skew, j, i, 0, -1)[1]
        n0 = _face_weights(C12, inside, kxy, skew, j, i, 1, 0)[0]
        s0 = _face_weights(C12, inside, kxy, skew, j, i, -1, 0)[0]
        own, here = r[j, i + 1] + C11[j, i + 1], inside[j, i + 1]
        east = _where(here & inside[j, i + 2], s0 - n0 - kx * (own + r[j, i + 2] + C11[j, i + 2]))
        west = _where(here & inside[j, i], n0 - s0 - kx * (own + r[j, i] + C11[j, i]))
        links[E, i] = east + _where(inside[j + 1, i + 2], e1) - _where(inside[j - 1, i + 2], e1)
        links[W, i] = west + _where(inside[j - 1, i], w1) - _where(inside[j + 1, i], w1)
    for i in range(links.shape[1]):
        e0 = _face_weights(C12, inside, kxy, skew, j, i, 0, 1)[0]
        w0 = _face_weights(C12, inside, kxy, skew, j, i, 0, -1)[0]
        n1 = _face_weights(C12, inside, kxy, skew, j, i, 1, 0)[1]
        s1 = _face_weights(C12, inside, kxy, skew, j, i, -1, 0)[1]
        own, here = r[j, i + 1] + C22[j, i + 1], inside[j, i + 1]
        above, below = r[j + 1, i + 1] + C22[j + 1, i + 1], r[j - 1, i + 1] + C22[j - 1, i + 1]
        north = _where(here & inside[j + 1, i + 1], w0 - e0 - ky * (own + above))
        south = _where(here & inside[j - 1, i + 1], e0 - w0 - ky * (own + below))
        links[N, i] = north + _where(inside[j + 1, i + 2], n1) - _where(inside[j + 1, i], n1)
        links[S, i] = south + _where(inside[j - 1, i], s1) - _where(inside[j - 1, i + 2], s1)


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
) -> None:
    """Fill the matrix's `values` in place.

    A run (j, first i, last i + 1, position) is a stretch of cells whose rows lie in `values` with
    all nine entries in order. For any other cell, `slots` has (j, i, nine positions or −1), the
    diagonal's last.
    """
    links, diagonal = np.empty((8, r.shape[1] - 2)), np.empty(r.shape[1] - 2)
    run = slot = 0
    for j in range(1, r.shape[0] - 1):
        _row_links(C, r, inside, hx, hy, skew, j, links)
        for i in range(diagonal.size):
            diagonal[i] = -link_sum(links, i)
        while run < runs.shape[0] and runs[run, 0] == j:
            first, rows = np.uint64(runs[run, 1]), values[runs[run, 3] :]
            for n in range(runs[run, 2] - runs[run, 1]):
                cell, row = first + np.uint64(n), np.uint64(9 * n)  # unsigned: no wrap-around tests
                for k in range(4):
                    rows[row + np.uint64(k)] = links[k, cell]
                    rows[row + np.uint64(k + 5)] = links[k + 4, cell]
                rows[row + np.uint64(4)] = diagonal[cell]
            run += 1
        while slot < slots.shape[0] and slots[slot, 0] == j:
            i = slots[slot, 1]
            for k in range(8):
                if slots[slot, 2 + k] >= 0:
                    values[slots[slot, 2 + k]] = links[k, i]
            values[slots[slot, 10]] = diagonal[i]
            slot += 1


@kernel
def image_products(
    C: Planes,
    r: Plane,
    inside: Bytes,
    hx: float,
    hy: float,
    skew: float,
    source: Plane,
    basis: Planes,
    products: Plane,
) -> None:
    """The lower triangle of the inner products of S − A·basis[0] and the other A·basis[k].

    One pass over the fields, where the matrix would be read once for each k. S has no ghosts.
    """
    nx = source.shape[1]
    links, images = np.empty((8, nx)), np.empty((basis.shape[0], nx))
    products[:] = 0.0
    for j in range(1, r.shape[0] - 1):
        _row_links(C, r, inside, hx, hy, skew, j, links)
        for k in range(basis.shape[0]):
            p = basis[k]
            for i in range(nx):
                images[k, i] = apply_links(links, p, j, i)
            if k == 0:
                for i in range(nx):
                    images[0, i] = source[j - 1, i] - images[0, i]
            for m in range(k + 1):
                total = 0.0
                for i in range(nx):
                    total += images[k, i] * images[m, i]
                products[k, m] += total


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
    """out = Σ weights[k]·basis[k]."""
    for j in range(out.shape[0]):
        out[j] = 0.0
        for k in range(weights.size):
            weight = weights[k]
            for i in range(out.shape[1]):
                out[j, i] += weight * basis[k, j, i]
