"""The solid within a closed surface of triangles, mended where that is safe."""

import io
import warnings
from pathlib import Path

import numpy as np
import trimesh
from scipy import sparse

from petscnet.inputs.outlines.placing import Box
from petscnet.inputs.outlines.shapes import Boundary, no_such_piece
from petscnet.inputs.outlines.winding import Indices
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.text import decode_lines

_WELD = 1e-7  # of the surface's size: closer corners are one
_SMALL_HOLE = 0.02  # of the surface's area
_ALL_HOLES = 0.1
_SPECK = 1e-4  # of the largest shell's volume


def read_surface(path: Path, piece: int | None) -> Boundary:
    corners, faces = _welded(*_load(path))
    faces, turned = _turned_alike(faces)
    corners, faces, holes = _capped(corners, faces)
    faces, notes = _solids(corners, faces, piece)
    if turned:
        notes.append(f"Turned {turned} triangle(s) that faced the other way than the rest.")
    if holes:
        notes.append(f"Closed {holes} small hole(s) in the surface.")
    return Boundary(*_without_spare_corners(corners, faces), notes)


def _load(path: Path) -> tuple[Array, Indices]:
    data, kind = path.read_bytes(), path.suffix.lower()[1:]
    is_binary_stl = len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    try:
        if {"stl": not is_binary_stl, "ply": b"format binary" not in data[:99]}.get(kind, True):
            data = "\n".join(decode_lines(data)).encode("ascii", "replace")
        # From a stream, and without materials, it opens no file that this one names.
        with warnings.catch_warnings(action="ignore"):
            mesh = trimesh.load_mesh(io.BytesIO(data), kind, process=False, skip_materials=True)
            triangles = np.array(mesh.vertices, float)[mesh.faces]
    except Exception:  # the library raises whatever a slip leads to
        triangles = np.empty((0, 3, 3))
    if not len(triangles) or triangles.shape[1:] != (3, 3):
        raise InputError(
            f"it holds no triangles: it is damaged, cut short, or no {kind.upper()} file. "
            "Export it again."
        )
    if not np.all(abs(triangles) < 1e30):
        raise InputError("it has a coordinate that is no finite number. Export it again.")
    return np.array(mesh.vertices, float), np.array(mesh.faces)


def _welded(corners: Array, faces: Indices) -> tuple[Array, Indices]:
    """Without repeated corners, repeated triangles, and those that have shrunk to a line."""
    corners, faces = _without_spare_corners(corners, faces)
    box = Box.around(corners)
    cells = np.rint((corners - box.low) / (_WELD * box.span.max() or 1)).astype(np.int64)
    kept, numbers = trimesh.grouping.unique_rows(cells)
    faces = numbers[faces]
    faces = faces[np.all(faces != np.roll(faces, 1, axis=1), axis=1)]
    if not len(faces):
        raise InputError("its triangles have no area. Export it again.")
    return corners[kept], faces[trimesh.grouping.unique_rows(np.sort(faces, axis=1))[0]]


def _without_spare_corners(corners: Array, faces: Indices) -> tuple[Array, Indices]:
    is_used = np.zeros(len(corners), bool)
    is_used[faces] = True
    return corners[is_used], (np.cumsum(is_used) - 1)[faces]


def _edges(faces: Indices) -> tuple[Indices, Indices]:
    return faces.ravel(), np.roll(faces, -1, axis=1).ravel()


def _groups(a: Indices, b: Indices, count: int) -> Indices:
    graph = sparse.coo_matrix((np.ones(len(a)), (a, b)), shape=(count, count))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def _turned_alike(faces: Indices) -> tuple[Indices, int]:
    """Neighbours run along their edge in opposite directions. In each patch the majority wins."""
    (start, end), count = _edges(faces), len(faces)
    pairs = trimesh.grouping.group_rows(np.sort([start, end], axis=0).T, require_count=2)
    first, second = np.reshape(pairs, (-1, 2)).astype(int).T
    # Each triangle has a node for either side, and the nodes of one side of a patch are linked.
    a, b = first // 3, second // 3 + count * (start[first] == start[second])
    sides = _groups(np.r_[a, a + count], np.r_[b, (b + count) % (2 * count)], 2 * count)
    front, back = sides.reshape(2, -1)
    votes = np.bincount(front, minlength=2 * count)
    is_turned = (votes[front] - votes[back] + 0.5 * np.sign(back - front)) < 0
    return np.where(is_turned[:, np.newaxis], faces[:, ::-1], faces), int(is_turned.sum())


def _capped(corners: Array, faces: Indices) -> tuple[Array, Indices, int]:
    """Each rim gets a fan of triangles around its centre."""
    runs = sparse.csr_matrix((np.ones(faces.size, int), _edges(faces)), shape=(len(corners),) * 2)
    unmatched = (runs - runs.T).maximum(0).tocoo()
    start, end = (np.repeat(each, unmatched.data) for each in (unmatched.row, unmatched.col))
    if not len(start):
        return corners, faces, 0
    hole = np.unique(_groups(start, end, len(corners))[start], return_inverse=True)[1]
    centres = np.transpose([np.bincount(hole, x) / np.bincount(hole) for x in corners[start].T])
    caps = np.column_stack([end, start, len(corners) + hole])
    corners = np.vstack([corners, centres])
    area = trimesh.triangles.area
    shares = np.bincount(hole, area(corners[caps])) / (area(corners[faces]).sum() or 1)
    if shares.max() > _SMALL_HOLE or shares.sum() > _ALL_HOLES:
        place = ", ".join(f"{each:.4g}" for each in centres[shares.argmax()])
        raise InputError(
            f"the surface is open, so it has no inside. It has {len(shares)} hole(s), of "
            f"{shares.sum():.0%} of its area, the largest around ({place}). Only holes under "
            f"{_SMALL_HOLE:.0%}, and {_ALL_HOLES:.0%} in all, are mended. Close it first."
        )
    return corners, np.vstack([faces, caps]), len(shares)


def _solids(corners: Array, faces: Indices, piece: int | None) -> tuple[Indices, list[str]]:
    """The shells, facing outward. One that lies within another is a cavity, and faces inward."""
    box, shell = Box.around(corners), _groups(*_edges(faces), len(corners))[faces[:, 0]]
    a, b, c = (corners - box.centre)[faces.T]
    volumes = np.bincount(shell, np.sum(a * np.cross(b, c), axis=1)) / 6
    if not abs(volumes).max() > 1e-9 * box.span.max() ** 3:
        raise InputError("the surface is flat or open, and encloses no volume. Export a solid.")
    order = np.argsort(-abs(volumes), kind="stable")
    order = order[abs(volumes[order]) > _SPECK * abs(volumes).max()]
    solids: list[list[Indices]] = []
    walls: list[tuple[Boundary, list[Indices] | None]] = []  # with their solids, but for cavities
    for k in order:
        own = faces[shell == k][:, :: 1 if volumes[k] > 0 else -1]
        points, renumbered = _without_spare_corners(corners, own)
        extremes = points[np.r_[points.argmin(axis=0), points.argmax(axis=0)]]
        around = next((solid for wall, solid in walls[::-1] if _holds(wall, extremes)), None)
        if around:
            around.append(own[:, ::-1])
        else:
            solids.append([own])
        walls.append((Boundary(points, renumbered, []), None if around else solids[-1]))
    notes = []
    if cavities := len(walls) - len(solids):
        notes.append(f"Took {cavities} surface(s) within another for cavities.")
    if specks := len(np.unique(shell)) - len(order):
        notes.append(f"Dropped {specks} speck(s) under {_SPECK:.2%} of the largest piece.")
    if piece and piece > len(solids):
        raise no_such_piece(piece, len(solids))
    return np.vstack([own for solid in solids[(piece or 1) - 1 : piece] for own in solid]), notes


def _holds(wall: Boundary, points: Array) -> bool:
    is_in_box = np.all((points > wall.box.low) & (points < wall.box.high))
    return bool(is_in_box) and all(wall.covers(*point[:, np.newaxis]).item() for point in points)
