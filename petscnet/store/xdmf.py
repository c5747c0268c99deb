"""fields.xdmf: the snapshots as a time series for ParaView and VisIt."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from petscnet.models.base import Model
from petscnet.settings.frame import UserFrame
from petscnet.store.growing import GrowingFile

_DOUBLE = {"NumberType": "Float", "Precision": "8"}
_KINDS = {
    "modulus": {"NumberType": "Float", "Precision": "4"},
    "mask": {"NumberType": "UChar", "Precision": "1"},
}
_BLOCKS = {"Name": "fields", "GridType": "Collection", "CollectionType": "Spatial"}
_HEAD = """<?xml version='1.0' encoding='utf-8'?>
<Xdmf Version="2.0">
  <Domain>
    <Grid Name="run" GridType="Collection" CollectionType="Temporal">
"""
_FOOT = "    </Grid>\n  </Domain>\n</Xdmf>\n"


class Entry(NamedTuple):
    file: str  # relative to the XDMF file
    time: float
    shape: tuple[int, ...]
    datasets: tuple[str, ...]


class Series:
    """A plane becomes a slab one cell thick: readers disagree on the axes of a flat mesh."""

    def __init__(self, path: Path, model: Model, size: tuple[float, ...], frame: UserFrame) -> None:
        self._path, self._file = path, GrowingFile(path, _HEAD, _FOOT)
        self._model, self._size, self._frame = model, size, frame
        self._entries: list[Entry] = []
        self._has_several_grids = False

    def add(self, entries: Iterable[Entry]) -> None:
        new = list(entries)
        self._entries += new
        if not self._has_several_grids and any(e.shape != self._entries[0].shape for e in new):
            self._has_several_grids = True
            self._file.close()
            self._file, new = GrowingFile(self._path, _HEAD, _FOOT), self._entries
        if new:
            self._file.append("".join(map(self._text, new)))

    def end_with(self, entry: Entry) -> None:
        """Unless the last snapshot is of its time."""
        if not self._entries or entry.time > self._entries[-1].time:
            self.add([entry])
        self.close()

    def close(self) -> None:
        self._file.close()

    def _text(self, entry: Entry) -> str:
        state = self._describe(entry)
        if self._has_several_grids:
            # The XDMF Reader crops every plain grid to the cells of the first, but not a block.
            block, state = state, Element("Grid", _BLOCKS)
            state.append(block)
        state.insert(0, Element("Time", Value=repr(entry.time)))
        indent(state, level=3)
        return f"      {tostring(state, encoding='unicode')}\n"

    def _describe(self, entry: Entry) -> Element:
        cells, frame, model = entry.shape[::-1], self._frame, self._model
        spacing = [a * side / n for a, side, n in zip(frame.scale, self._size, cells, strict=True)]
        (nx, ny, nz), (hx, hy, hz) = (*cells, 1)[:3], (*spacing, min(map(abs, spacing)))[:3]
        shape, corners = f"{nz} {ny} {nx}", f"{nz + 1} {ny + 1} {nx + 1}"
        grid = Element("Grid", Name="fields", GridType="Uniform")
        SubElement(grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=corners)
        geometry = SubElement(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
        _add_data(geometry, "XML", "3", " ".join(f"{x:.17g}" for x in (*frame.origin, 0)[2::-1]))
        _add_data(geometry, "XML", "3", f"{hz!r} {hy!r} {hx!r}")
        for name in (*model.components, "pressure", "modulus", "mask"):
            if name in entry.datasets:
                kind = _KINDS.get(name, _DOUBLE)
                _add_data(_add_field(grid, name), "HDF", shape, f"{entry.file}:/{name}", kind)
            elif name == "modulus":
                formula = {"ItemType": "Function", "Function": _modulus(model), "Dimensions": shape}
                modulus = SubElement(_add_field(grid, name), "DataItem", formula | _DOUBLE)
                for each in model.components:
                    _add_data(modulus, "HDF", shape, f"{entry.file}:/{each}")
        return grid


def _modulus(model: Model) -> str:
    """The reader computes it from the components $0, $1, …, so that no file need store it.

    It silently skips a function that it does not know, such as SQRT in capitals.
    """
    squares = (
        f"${k}*${k}" for k, times in enumerate(model.norm_weights) for _ in range(int(times))
    )
    return f"sqrt({'+'.join(squares)})"


def _add_field(grid: Element, name: str) -> Element:
    return SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Cell")


def _add_data(
    parent: Element, form: str, shape: str, text: str, kind: dict[str, str] = _DOUBLE
) -> None:
    SubElement(parent, "DataItem", kind, Format=form, Dimensions=shape).text = text
