"""A row of the pressure's operator −∇·((rI + C)∇p) + kp: nine points in 2D, and 19 in 3D.

It is the difference of the fluxes through a cell's faces, with p mirrored at the walls. Its
off-diagonal entries, the links to the neighbours, come in the order of `offsets`. Its diagonal
makes it sum to k.
"""

from typing import Any, NamedTuple

import numpy as np

from petscnet.mesh.blocks import Offset, faces
from petscnet.models.symmetric import entry
from petscnet.runtime.jit import Field, Reals, Stack, subroutine
from petscnet.runtime.lanes import Lanes, Mask, in_all_lanes, load, where
from petscnet.runtime.packs import Cells, load_compact

MOST_POINTS = 19
Links = Any  # `registers`


class Form(NamedTuple):
    r: Field  # compact, as k is
    k: Field
    reciprocal_spacing: Reals
    skew: float  # 0 for the paper's stencil, ½ for the symmetric one


def offsets(dimension: int) -> list[Offset]:
    """The faces, and then the four corners in each plane of two directions."""
    sides = np.reshape(faces(dimension), (dimension, 2, dimension))
    corners = [
        tuple((along + across).tolist())
        for b in range(dimension)
        for a in range(b)
        for across in sides[b]
        for along in sides[a]
    ]
    return faces(dimension) + corners


@subroutine
def count(cells: Cells) -> int:
    return 2 * len(cells.strides) ** 2


@subroutine
def find_links(C: Stack, form: Form, cells: Cells, i: int, links: Links) -> None:
    """Away from the walls the compiler drops their tests."""
    if in_all_lanes(load(cells.deep, i)):
        _find_links(C, form, cells, i, True, links)
    else:
        _find_links(C, form, cells, i, False, links)


@subroutine
def _is_open(cells: Cells, is_deep: bool, i: int) -> Mask:
    return True if is_deep else load(cells.inside, i)


@subroutine
def _find_links(C: Stack, form: Form, cells: Cells, i: int, is_deep: bool, links: Links) -> None:
    dimension = len(cells.strides)
    for a in range(dimension):
        normal, scale = C[entry(a, a, dimension)], -0.5 * form.reciprocal_spacing[a] ** 2
        own = load_compact(form.r, i) + load(normal, i)
        for side in range(2):
            j = i + (2 * side - 1) * cells.strides[a]
            link = scale * (own + (load_compact(form.r, j) + load(normal, j)))
            links[2 * a + side] = where(_is_open(cells, is_deep, j), link, 0.0)
    _add_mixed(C, form, cells, i, is_deep, 0, 1, links)
    if dimension > 2:
        _add_mixed(C, form, cells, i, is_deep, 0, dimension - 1, links)
        _add_mixed(C, form, cells, i, is_deep, 1, dimension - 1, links)


@subroutine
def _add_mixed(
    C: Stack, form: Form, cells: Cells, i: int, is_deep: bool, a: int, b: int, links: Links
) -> None:
    """C's entry ab, with east along a and north along b.

    The flux through a face is near·p′ + far·p′, with the slope along the face in this cell and in
    the other. Without skew that is mean(C)·mean(p′), as in the paper. With ½ it is mean(C·p′).
    """
    dimension, east, north = len(cells.strides), cells.strides[a], cells.strides[b]
    mixed, scale = (
        C[entry(a, b, dimension)],
        form.reciprocal_spacing[a] * form.reciprocal_spacing[b],
    )
    weights = 0.25 * scale * (0.5 + form.skew), 0.25 * scale * (0.5 - form.skew)
    W, E = _is_open(cells, is_deep, i - east), _is_open(cells, is_deep, i + east)
    S, N = _is_open(cells, is_deep, i - north), _is_open(cells, is_deep, i + north)
    SW, SE = _is_open(cells, is_deep, i - north - east), _is_open(cells, is_deep, i - north + east)
    NW, NE = _is_open(cells, is_deep, i + north - east), _is_open(cells, is_deep, i + north + east)
    near_w, w = _face(mixed, weights, i, i - east, W)
    near_e, e = _face(mixed, weights, i, i + east, E)
    near_s, s = _face(mixed, weights, i, i - north, S)
    near_n, n = _face(mixed, weights, i, i + north, N)

    corner = 2 * dimension + 4 * (a + b - 1)
    links[corner], links[corner + 1] = where(SW, -w - s, 0.0), where(SE, e + s, 0.0)
    links[corner + 2], links[corner + 3] = where(NW, w + n, 0.0), where(NE, -e - n, 0.0)
    links[2 * a] += where(W, near_n - near_s, 0.0) + where(NW, 0.0, w) - where(SW, 0.0, w)
    links[2 * a + 1] += where(E, near_s - near_n, 0.0) + where(SE, 0.0, e) - where(NE, 0.0, e)
    links[2 * b] += where(S, near_e - near_w, 0.0) + where(SE, 0.0, s) - where(SW, 0.0, s)
    links[2 * b + 1] += where(N, near_w - near_e, 0.0) + where(NW, 0.0, n) - where(NE, 0.0, n)


@subroutine
def _face(mixed: Field, weights: Reals, i: int, j: int, is_open: Mask) -> tuple[Lanes, Lanes]:
    own, other = load(mixed, i), load(mixed, j)
    near, far = weights[0] * own + weights[1] * other, weights[0] * other + weights[1] * own
    return where(is_open, near, 0.0), where(is_open, far, 0.0)


@subroutine
def apply_links(links: Links, form: Form, cells: Cells, p: Field, i: int) -> Lanes:
    """(Ap) in a pack. Differences keep constants exact."""
    own, dimension = load(p, i), len(cells.strides)
    behind, ahead, corner = load_compact(form.k, i) * own, 0.0, 2 * dimension
    for b in range(dimension):
        north = cells.strides[b]
        behind += links[2 * b] * (load(p, i - north) - own)
        ahead += links[2 * b + 1] * (load(p, i + north) - own)
        for a in range(b):
            east = cells.strides[a]
            behind += links[corner] * (load(p, i - north - east) - own)
            ahead += links[corner + 1] * (load(p, i - north + east) - own)
            behind += links[corner + 2] * (load(p, i + north - east) - own)
            ahead += links[corner + 3] * (load(p, i + north + east) - own)
            corner += 4
    return behind + ahead
