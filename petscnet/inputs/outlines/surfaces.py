"""The solid within a closed surface of triangles, mended where that is safe."""

import io
import itertools
import re
import tempfile
from pathlib import Path

import numpy as np
import pyvista_miniply as miniply
import trimesh
from scipy import sparse

from petscnet.inputs.decoding import decoding
from petscnet.inputs.outlines.placing import Box
from petscnet.inputs.outlines.shapes import Boundary, no_such_piece
from petscnet.inputs.outlines.winding import Indices
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.text import decode_lines

_WELD = 1e-7  # of the surface's size: closer corners are one
_SMALL_HOLE = 0.02  # of the surface's area
_ALL_HOLES = 0.1
_FLAT = 0.97  # the least ratio of a lid's shadow to its area
_LATTICE = 200  # points along a side, on which a cavity lies wholly within its solid
_SPECK = 1e-4  # of the largest shell's volume


def read_surface(path: Path, piece: int | None) -> Boundary:
    corners, faces = _welded(*_load(path))
    faces, turned = _turned_alike(faces)
    corners, faces, mended = _capped(corners, faces)
    faces, notes = _solids(corners, faces, piece)
    if turned:
        notes.append(f"Turned {turned} triangle(s) that faced the other way than the rest.")
    return Boundary(*_without_spare_corners(corners, faces), notes + mended)


def _load(path: Path) -> tuple[Array, Indices]:
    """No reader is told the file's place, so none opens a file that this one names."""
    data, kind = path.read_bytes(), path.suffix.lower()[1:]
    with decoding(f"a surface in the format {kind.upper()}"):
        corners, faces = {"stl": _stl, "obj": _obj, "ply": _ply}[kind](data)
        corners, faces = np.array(corners, float), np.array(faces, np.intp)
        if not len(faces) or faces.min() < 0 or faces.max() >= len(corners):
            raise ValueError("it holds no triangles, or lacks some of their corners")
    if not np.all(abs(corners[faces]) < 1e30):
        raise InputError("it has a coordinate that is no finite number. Export it again.")
    return corners, faces


def _text(data: bytes) -> str:
    return "\n".join(decode_lines(data)).encode("ascii", "replace").decode()


def _stl(data: bytes) -> tuple[Array, Indices]:
    length = 84 + 50 * int.from_bytes(data[80:84], "little")
    if 84 < length <= len(data):  # as text, those four bytes would ask for gigabytes
        data = data[:length]
    else:
        data = re.sub(r"(?i)end\s*solid", "endsolid", _text(data)).encode()
    mesh = trimesh.load_mesh(io.BytesIO(data), "stl", process=False)
    return mesh.vertices, mesh.faces


def _obj(data: bytes) -> tuple[Array, Indices]:
    """trimesh and libigl misread some faces, and tinyobjloader has no wheels past Python 3.12."""
    corners, faces = [], []
    for line in _text(data).replace("\\\n", " ").split("\n"):
        match line.partition("#")[0].split():
            case ["v", *numbers]:
                corners.append([float(each) for each in numbers[:3]])
            case ["f", *references]:
                indices = [int(each.partition("/")[0]) for each in references]
                first, *rest = (k + len(corners) if k < 0 else k - 1 for k in indices)
                # A fan winds as its polygon does, even if that is not convex.
                faces += [(first, *pair) for pair in itertools.pairwise(rest)]
            case ["surf", *_]:
                raise NotImplementedError("it has free-form surfaces")
    return np.reshape(corners, (len(corners), 3)), np.array(faces)


def _ply(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "surface.ply")
        copy.write_bytes(data if b"format binary" in data[:999] else _text(data).encode() + b"\n")
        return miniply.read(str(copy), read_normals=False, read_uv=False, read_color=False)[:2]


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
    firsts, numbers = trimesh.grouping.unique_rows(np.sort(faces, axis=1))
    # A triangle that stands twice is a slip, or a wall between two solids, which is no boundary.
    choices = faces[firsts], faces[firsts[np.bincount(numbers) % 2 == 1]]
    return corners[kept], min(filter(len, choices), key=_open_edges)


def _open_edges(faces: Indices) -> int:
    low, high = np.sort(_edges(faces), axis=0)
    return int(np.sum(np.unique(low * (high.max() + 1) + high, return_counts=True)[1] % 2))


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


def _capped(corners: Array, faces: Indices) -> tuple[Array, Indices, list[str]]:
    """Each rim gets a fan of triangles around its centre."""
    runs = sparse.csr_matrix((np.ones(faces.size, int), _edges(faces)), shape=(len(corners),) * 2)
    unmatched = (runs - runs.T).maximum(0).tocoo()
    start, end = (np.repeat(each, unmatched.data) for each in (unmatched.row, unmatched.col))
    if not len(start):
        return corners, faces, []
    hole = np.unique(_groups(start, end, len(corners))[start], return_inverse=True)[1]
    centres = np.transpose([np.bincount(hole, x) / np.bincount(hole) for x in corners[start].T])
    caps = np.column_stack([end, start, len(corners) + hole])
    corners = np.vstack([corners, centres])
    areas = np.bincount(hole, trimesh.triangles.area(corners[caps]))
    shares = areas / (trimesh.triangles.area(corners[faces]).sum() or 1)
    normals = np.transpose([np.bincount(hole, x) for x in trimesh.triangles.cross(corners[caps]).T])
    is_flat = np.linalg.norm(normals, axis=1) / 2 > _FLAT * areas
    # A tube has two flat ends or more, or one that is narrow. A bowl has one that is wide.
    is_flat &= (shares > _SMALL_HOLE) | (np.bincount(hole) > 7)  # a lost triangle is flat too
    is_end = is_flat & ((is_flat.sum() > 1) | (shares < _ALL_HOLES))
    if (rest := np.where(is_end, 0, shares)).max() > _SMALL_HOLE or rest.sum() > _ALL_HOLES:
        place = ", ".join(f"{each:.4g}" for each in centres[rest.argmax()])
        raise InputError(
            f"the surface is open, so it has no inside. It has {len(shares)} hole(s), of "
            f"{shares.sum():.0%} of its area, the largest around ({place}). Only a tube's flat "
            f"ends are capped, and holes under {_SMALL_HOLE:.0%}, {_ALL_HOLES:.0%} in all. Close "
            "it first."
        )
    notes = [f"Closed {np.sum(~is_end)} small hole(s) in the surface."] * (not is_end.all())
    notes += [f"Capped {is_end.sum()} open end(s), each with a flat lid."] * bool(is_end.any())
    return corners, np.vstack([faces, caps]), notes


def _solids(corners: Array, faces: Indices, piece: int | None) -> tuple[Indices, list[str]]:
    """The shells, facing outward. One that lies within another is a cavity, and faces inward."""
    box, shell = Box.around(corners), _groups(*_edges(faces), len(corners))[faces[:, 0]]
    a, b, c = (corners - box.centre)[faces.T]
    volumes = np.bincount(shell, np.sum(a * np.cross(b, c), axis=1)) / 6
    if not abs(volumes).max() > 1e-9 * box.span.max() ** 3:
        raise InputError("the surface is flat or open, and encloses no volume. Export a solid.")
    order = np.argsort(-abs(volumes), kind="stable")
    order = order[abs(volumes[order]) > _SPECK * abs(volumes).max()]
    shells = np.split(faces[np.argsort(shell, kind="stable")], np.cumsum(np.bincount(shell)))
    walls = [shells[k][:, :: 1 if volumes[k] > 0 else -1] for k in order]
    solids = _nested(corners, walls) if len(walls) > 1 else [walls]
    notes = []
    if cavities := len(walls) - len(solids):
        notes.append(f"Took {cavities} surface(s) within another for cavities.")
    if specks := len(np.unique(shell)) - len(order):
        notes.append(f"Dropped {specks} speck(s) under {_SPECK:.2%} of the largest piece.")
    if piece and piece > len(solids):
        raise no_such_piece(piece, len(solids))
    return np.vstack([own for solid in solids[(piece or 1) - 1 : piece] for own in solid]), notes


def _nested(corners: Array, walls: list[Indices]) -> list[list[Indices]]:
    """Each solid with its cavities. The walls, largest first, paint the points of a lattice."""
    box = Box.around(corners[np.vstack(walls)].reshape(-1, 3))
    lines = box.low[:, np.newaxis] + np.outer(box.span, np.arange(0.5, _LATTICE) / _LATTICE)
    owners, solids = np.full([_LATTICE] * 3, -1, np.int32), list[list[Indices]]()
    for wall in walls:
        points = corners[wall.ravel()]
        ends = (np.searchsorted(lines[k], [x.min(), x.max()]) for k, x in enumerate(points.T))
        window = [slice(min(low, _LATTICE - 1), high + 1) for low, high in ends]
        own = Boundary(points, np.arange(len(points)).reshape(-1, 3), [])
        within = own.covers(*(line[part] for line, part in zip(lines, window, strict=True)))
        near = owners[*window[::-1]]
        if within.any() and (around := near[within]).min() == around.max() >= 0:
            solids[around[0]].append(wall[:, ::-1])
            near[within] = -1
        else:
            near[within & (near < 0)] = len(solids)
            solids.append([wall])
    return solids
