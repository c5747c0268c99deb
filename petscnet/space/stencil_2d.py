"""The nine-point pressure operator −∇·((rI + C)∇p) + kp, and the gradients that go with it.

Planes are indexed [y, x] and have one ghost cell on each side, unless a kernel says otherwise.
`inside` is 1 in the domain's cells and 0 elsewhere, beyond the rectangle too, so a face is a wall
exactly where it has a 0 on one side. Fields are 0 wherever `inside` is. A uniform r or k may be
given as a single row. All that holds for the other kernels too.
"""

from typing import NamedTuple

import numpy as np

from petscnet.runtime.jit import Bytes, Indices, Line, Plane, Planes, Planes32, kernel, subroutine

# A stencil is its eight links to the neighbours. Its rows sum to k, which gives the diagonal.
SW, S, SE, W, E, NW, N, NE = range(8)
OFFSETS = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1))
ACROSS, FIRST, SECOND = range(3)


class Form(NamedTuple):
    hx: float
    hy: float
    skew: float  # 0 for the paper's stencil, ½ for the symmetric one


@subroutine
def _where(flag: int, value: float) -> float:
    return value if flag else 0.0


@subroutine
def _weigh_faces(
    C: Planes, r: Plane, inside: Bytes, form: Form, j: int, north: bool, out: Plane
) -> None:
    """The east or north faces of grid row j. Their flux is, with p′ the difference along the face,

        out[ACROSS]·(p_second − p_first) + out[FIRST]·p′_first + out[SECOND]·p′_second.

    With no skew that has avg(C12)·avg(p_y), the paper's stencil. With skew ½ it has avg(C12·p_y),
    which is Gxᵀ·diag(C12)·Gy, the symmetric one.
    """
    dj, di = (1, 0) if north else (0, 1)
    across, along = 0.5 / (form.hy if north else form.hx) ** 2, 0.25 / (form.hx * form.hy)
    normal, C12, r0, r1 = C[2 * dj], C[1], r[j % len(r)], r[(j + dj) % len(r)]
    for i in range(out.shape[1] - 1):
        total = (r0[i] + normal[j, i]) + (r1[i + di] + normal[j + dj, i + di])
        out[ACROSS, i] = across * total * (inside[j, i] & inside[j + dj, i + di])
    for i in range(out.shape[1] - 1):
        scale = along * (inside[j, i] & inside[j + dj, i + di])
        first, second = C12[j, i], C12[j + dj, i + di]
        mean, lean = 0.5 * (first + second), form.skew * (first - second)
        out[FIRST, i], out[SECOND, i] = scale * (mean + lean), scale * (mean - lean)


@subroutine
def _row_links(
    C: Planes, r: Plane, inside: Bytes, form: Form, j: int, faces: Planes, links: Plane
) -> None:
    """The links of grid row j, as the difference of face fluxes with p mirrored at the walls.

    Call it for j = 1, 2, … with the same `faces`. It has three loops, since the compiler does not
    vectorise one that writes eight rows.
    """
    x, north, south = faces[2], faces[j % 2], faces[1 - j % 2]
    if j == 1:
        _weigh_faces(C, r, inside, form, 0, True, south)
    _weigh_faces(C, r, inside, form, j, True, north)
    _weigh_faces(C, r, inside, form, j, False, x)
    for i in range(links.shape[1]):
        e, w, n, s = x[SECOND, i + 1], x[FIRST, i], north[SECOND, i + 1], south[FIRST, i + 1]
        links[NE, i] = _where(inside[j + 1, i + 2], -e - n)
        links[NW, i] = _where(inside[j + 1, i], w + n)
        links[SE, i] = _where(inside[j - 1, i + 2], e + s)
        links[SW, i] = _where(inside[j - 1, i], -w - s)
    for i in range(links.shape[1]):
        e, w, own = x[SECOND, i + 1], x[FIRST, i], south[SECOND, i + 1] - north[FIRST, i + 1]
        east = _where(inside[j, i + 2], own) - x[ACROSS, i + 1]
        west = _where(inside[j, i], -own) - x[ACROSS, i]
        links[E, i] = east + _where(inside[j + 1, i + 2], e) - _where(inside[j - 1, i + 2], e)
        links[W, i] = west + _where(inside[j - 1, i], w) - _where(inside[j + 1, i], w)
    for i in range(links.shape[1]):
        n, s, own = north[SECOND, i + 1], south[FIRST, i + 1], x[SECOND, i] - x[FIRST, i + 1]
        up = _where(inside[j + 1, i + 1], own) - north[ACROSS, i + 1]
        down = _where(inside[j - 1, i + 1], -own) - south[ACROSS, i + 1]
        links[N, i] = up + _where(inside[j + 1, i + 2], n) - _where(inside[j + 1, i], n)
        links[S, i] = down + _where(inside[j - 1, i], s) - _where(inside[j - 1, i + 2], s)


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
    form: Form,
    leak: Plane,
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
    faces, run, slot = np.empty((3, 3, r.shape[1])), 0, 0
    for j in range(1, inside.shape[0] - 1):
        _row_links(C, r, inside, form, j, faces, links)
        for i in range(diagonal.size):
            diagonal[i] = leak[j % len(leak), i + 1] - link_sum(links, i)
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
    form: Form,
    leak: Plane,
    source: Plane,
    basis: Planes,
    products: Plane,
) -> None:
    """The lower triangle of the inner products of S − A·basis[0] and the other A·basis[k].

    One pass over the fields, where the matrix would be read once for each k. S has no ghosts.
    """
    nx = source.shape[1]
    links, images = np.empty((8, nx)), np.empty((basis.shape[0], nx))
    faces = np.empty((3, 3, nx + 2))
    products[:] = 0.0
    for j in range(1, inside.shape[0] - 1):
        _row_links(C, r, inside, form, j, faces, links)
        for k in range(basis.shape[0]):
            p, row_sums = basis[k], leak[j % len(leak)]
            for i in range(nx):
                images[k, i] = apply_links(links, p, j, i) + row_sums[i + 1] * p[j, i + 1]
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
    C: Planes, r: Plane, inside: Bytes, form: Form, unit: float, out: Planes32
) -> None:
    """The links in single precision and in multiples of `unit`, as out[j, link, i]."""
    links, faces = np.empty((8, out.shape[2] - 2)), np.empty((3, 3, out.shape[2]))
    for j in range(1, out.shape[0] - 1):
        _row_links(C, r, inside, form, j, faces, links)
        for k in range(8):
            for i in range(links.shape[1]):
                link = links[k, i] * (1.0 / unit)
                out[j, k, i + 1] = link if abs(link) > 1e-15 else 0.0  # subnormals are slow


@kernel
def activate(pressures: Planes, inside: Bytes, form: Form, c: float, out: Planes) -> None:
    """out = c² times the loads' mean of (p_x², p_x p_y, p_y²), from central differences.

    The symmetric stencil takes the squares as the mean over the cell's two faces instead, which
    makes the result the derivative of its form by C.
    """
    hx, hy, weight, spread = form.hx, form.hy, c * c / pressures.shape[0], 2.0 * form.skew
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
def dot(sources: Planes, pressures: Planes) -> float:
    """Σ S_k p_k over the cells and the loads. `sources` has no ghosts."""
    total = 0.0
    for k in range(sources.shape[0]):
        for j in range(sources.shape[1]):
            for i in range(sources.shape[2]):
                total += sources[k, j, i] * pressures[k, j + 1, i + 1]
    return total


@kernel
def dissipation(C: Planes, r: Plane, activation: Planes) -> float:
    """Σ (rI + C) : activation."""
    total = 0.0
    for j in range(1, C.shape[1] - 1):
        for i in range(1, r.shape[1] - 1):
            total += (
                (r[j % len(r), i] + C[0, j, i]) * activation[0, j, i]
                + 2.0 * C[1, j, i] * activation[1, j, i]
                + (r[j % len(r), i] + C[2, j, i]) * activation[2, j, i]
            )
    return total


@kernel
def leakage(leak: Plane, pressures: Planes) -> float:
    """Σ k p² over the cells and the loads."""
    total = 0.0
    for p in pressures:
        for j in range(1, p.shape[0] - 1):
            for i in range(1, p.shape[1] - 1):
                total += leak[j % len(leak), i] * p[j, i] ** 2
    return total


@kernel
def count_indefinite(C: Planes, r: Plane) -> int:
    """The cells in which rI + C has a negative eigenvalue."""
    count = 0
    for j in range(1, C.shape[1] - 1):
        for i in range(1, r.shape[1] - 1):
            a, b, d = r[j % len(r), i] + C[0, j, i], C[1, j, i], r[j % len(r), i] + C[2, j, i]
            count += (a + d < 0.0) | (a * d < (1.0 - 1e-12) * b * b)
    return count
