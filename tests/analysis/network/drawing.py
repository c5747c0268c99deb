"""Fields drawn from networks of known shape. A point is the complex number x + iy."""

import math
from pathlib import Path
from typing import NamedTuple

import h5py
import networkx as nx
import numpy as np
from scipy.spatial import Delaunay

from petscnet.analysis.preview import Preview

CENTRE = 0.5 + 0.5j
WIDTH = 0.016


class Stroke(NamedTuple):
    start: complex
    end: complex
    width: float = WIDTH  # at half height
    strength: float = 1.0


def heading(degrees):
    return np.exp(1j * np.radians(degrees))


def turned(strokes, degrees):
    def turn(point):
        return CENTRE + (point - CENTRE) * heading(degrees)

    return [stroke._replace(start=turn(stroke.start), end=turn(stroke.end)) for stroke in strokes]


def total_length(strokes):
    return sum(abs(stroke.end - stroke.start) for stroke in strokes)


def cell_centres(cells, size=(1, 1)):
    nx, ny = np.broadcast_to(cells, 2)
    return (np.arange(nx) + 0.5) * size[0] / nx + 1j * (np.arange(ny)[:, None] + 0.5) * size[1] / ny


def draw(strokes, cells, size=(1, 1), mask=None):
    """Gaussian veins that conduct along themselves, fed at the start of the first stroke."""
    points = cell_centres(cells, size)
    modulus, direction = np.zeros(points.shape), np.ones(points.shape, dtype=complex)
    for start, end, width, strength in strokes:
        along = np.clip(((points - start) / (end - start)).real, 0, 1)
        distance = np.abs(points - start - along * (end - start))
        vein = strength * 0.5 ** np.minimum((2 * distance / width) ** 2, 100)
        direction[vein > modulus] = (end - start) / abs(end - start)
        modulus = np.maximum(modulus, vein)
    pressure = -np.abs(points - strokes[0].start)
    return as_fields(modulus, size, mask, direction, pressure)


def as_fields(modulus, size=(1, 1), mask=None, direction=1 + 0j, pressure=0.0):
    mask = np.ones(modulus.shape, dtype=bool) if mask is None else mask
    blank = np.where(mask, 1.0, np.nan)
    modulus, t_x, t_y = modulus * blank, direction.real, direction.imag
    conductivity = np.array([modulus * t_x**2, modulus * t_x * t_y, modulus * t_y**2])
    return Preview("tensor", 1.5, size, modulus, conductivity, pressure * blank, modulus, mask)


def save(path: Path, fields: Preview, step=0):
    names = [f"C{i + 1}{j + 1}" for i, j in zip(*np.triu_indices(len(fields.size)), strict=True)]
    datasets = dict(zip(names, np.nan_to_num(fields.conductivity), strict=True))
    datasets["pressure"] = np.nan_to_num(fields.pressure)
    if not fields.mask.all():
        datasets["mask"] = fields.mask.astype(np.uint8)
    return write_fields(path, datasets, size=fields.size, time=fields.time, step=step)


def write_fields(path: Path, datasets, *, size=(1, 1), time=0.0, step=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        model = "vector" if "m1" in datasets else "tensor"
        file.attrs.update(
            format_version=1, model=model, time=time, step=step, size=size, options=""
        )
        file.update(datasets)
    return path


def fork(angle=60):
    knot = 0.5 + 0.45j
    daughters = [Stroke(knot, knot + 0.36 * heading(90 + side * angle / 2)) for side in (-1, 1)]
    return [Stroke(0.5 + 0.1j, knot), *daughters]


def cross():
    return [Stroke(0.5 + 0.1j, 0.5 + 0.9j), Stroke(0.1 + 0.5j, 0.9 + 0.5j)]


def feather(strength=0.1):
    """A midrib with four faint side veins at 50°."""
    sides = [(0.25j, 40), (0.38j, 140), (0.51j, 40), (0.64j, 140)]
    return [Stroke(0.5 + 0.08j, 0.5 + 0.92j, 1.3 * WIDTH)] + [
        Stroke(0.5 + y, 0.5 + y + 0.28 * heading(degrees), WIDTH, strength) for y, degrees in sides
    ]


def ladder():
    """Two rails and three rungs."""
    rails = [Stroke(x + 0.12j, x + 0.88j) for x in (0.35, 0.65)]
    return rails + [Stroke(0.35 + y, 0.65 + y) for y in (0.28j, 0.5j, 0.72j)]


def binary_tree(exponent=3.0):
    """Three generations that fork at 80° and obey Murray's law with this exponent."""
    strokes = generation = [Stroke(0.5 + 0.1j, 0.5 + 0.4j, 0.028)]
    for _ in range(2):
        generation = [
            Stroke(end, end + 0.8 * (end - start) * heading(turn), width / 2 ** (1 / exponent))
            for start, end, width, _ in generation
            for turn in (-40, 40)
        ]
        strokes = strokes + generation
    return strokes


class Tube(NamedTuple):
    start: tuple
    end: tuple
    radius: float = 0.02  # at half height


def draw_in_space(tubes, cells, size=(1, 1, 1), mask=None):
    """Gaussian tubes that conduct along themselves, fed at the start of the first."""
    counts = np.broadcast_to(cells, 3)
    lines = [(np.arange(n) + 0.5) * side / n for n, side in zip(counts, size, strict=True)]
    modulus, direction = np.zeros(counts[::-1]), np.zeros((*counts[::-1], 3))
    for start, end, radius in tubes:
        low, high = np.minimum(start, end) - 4 * radius, np.maximum(start, end) + 4 * radius
        box = [slice(*np.searchsorted(x, at)) for x, *at in zip(lines, low, high, strict=True)]
        near = np.meshgrid(*(x[part] for x, part in zip(lines, box, strict=True)), indexing="ij")
        points, span = np.transpose(near) - start, np.subtract(end, start)
        along = np.clip(points @ span / (span @ span), 0, 1)[..., None]
        vein, box = 0.5 ** (((points - along * span) / radius) ** 2).sum(-1), tuple(box[::-1])
        direction[box][vein > modulus[box]] = span / np.linalg.norm(span)
        modulus[box] = np.maximum(modulus[box], vein)
    offsets = np.ix_(*(x - at for x, at in zip(lines, tubes[0].start, strict=True)))
    pressure = -np.sqrt(sum(offset**2 for offset in offsets)).T
    mask = np.ones(modulus.shape, dtype=bool) if mask is None else mask
    modulus[~mask] = pressure[~mask] = np.nan
    upper = zip(*np.triu_indices(3), strict=True)
    conductivity = np.array([modulus * direction[..., i] * direction[..., j] for i, j in upper])
    return Preview("tensor", 1.5, size, modulus, conductivity, pressure, modulus, mask)


def tree_in_space(generations=2, radius=0.03, length=0.3):
    """It forks at 80° in planes that turn by a right angle, and obeys Murray's law."""
    up, side = np.eye(3)[[2, 0]]
    tubes, front = [], [(np.array([0.5, 0.5, 0.12]), up, side)]
    for _ in range(generations + 1):
        tubes += [Tube(start, start + length * ahead, radius) for start, ahead, _ in front]
        turns = np.radians([-40, 40])
        front = [
            (start + length * ahead, np.cos(a) * ahead + np.sin(a) * side, np.cross(ahead, side))
            for start, ahead, side in front
            for a in turns
        ]
        length, radius = 0.75 * length, radius / 2 ** (1 / 3)
    return tubes


def save_lattice(path: Path, cells: int, period: int, dimension: int = 2, width: float = 5.0):
    """Veins along every axis, `period` cells apart and from wall to wall, written slab by slab."""
    line = 0.5 ** ((2 * (np.arange(cells) % period - period // 2 + 0.3) / width) ** 2)
    shape = (cells,) * dimension
    write_fields(path, {}, size=(1,) * dimension)
    with h5py.File(path, "r+") as file:
        file.attrs["model"] = "vector"
        for name in "pressure", *(f"m{k + 1}" for k in range(dimension)):
            file.create_dataset(name, shape, float)
        for slab in np.array_split(np.arange(cells), cells**dimension // 2**21 + 1):
            lines = np.ix_(line[slab], *[line] * (dimension - 1))
            places = np.ix_(slab, *[np.arange(cells)] * (dimension - 1))
            rows = slice(slab[0], slab[-1] + 1)
            file["pressure"][rows] = -np.sqrt(sum((x - period // 2) ** 2 for x in places))
            for k in range(dimension):
                across = math.prod(lines[:k] + lines[k + 1 :])
                file[f"m{dimension - k}"][rows] = across + 0 * lines[k]
    return path


def random_mesh(seed, points=40, kept=0.7):
    """Some edges of a triangulation in the unit square, with random widths and in one piece."""
    random = np.random.default_rng(seed)
    places, graph = random.uniform(size=(points, 2)), nx.Graph()
    for corners in Delaunay(places).simplices.tolist():
        nx.add_cycle(graph, corners)
    graph.remove_edges_from([edge for edge in graph.edges if random.uniform() > kept])
    graph = graph.subgraph(max(nx.connected_components(graph), key=len)).copy()
    for node, about in graph.nodes.items():
        about["x"], about["y"] = places[node].tolist()
    for (one, other), about in graph.edges.items():
        about["width"] = float(random.uniform(0.002, 0.02))
        about["length"] = math.dist(places[one], places[other])
    return graph


def save_graph(path: Path, graph):
    nx.write_graphml(graph, path)
    return path
