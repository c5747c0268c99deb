"""fields.xdmf: the snapshots as a time series for ParaView and VisIt."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from petscnet.models.base import Model
from petscnet.settings.frame import UserFrame

_DOUBLE = {"NumberType": "Float", "Precision": "8"}
_BYTE = {"NumberType": "UChar", "Precision": "1"}


def describe_series(
    files: Mapping[str, tuple[float, tuple[int, ...]]],
    model: Model,
    has_mask: bool,
    size: tuple[float, ...],
    frame: UserFrame,
) -> str:
    """`files` maps paths, relative to the XDMF file, to their times and cells.

    A plane becomes a slab one cell thick: readers disagree on the axes of a two-dimensional mesh.
    """
    root = Element("Xdmf", Version="2.0")
    series = SubElement(
        SubElement(root, "Domain"),
        "Grid",
        Name="run",
        GridType="Collection",
        CollectionType="Temporal",
    )
    for file, (time, cells) in files.items():
        spacing = [a * side / n for a, side, n in zip(frame.scale, size, cells, strict=True)]
        (nx, ny, nz), (hx, hy, hz) = (*cells, 1)[:3], (*spacing, min(map(abs, spacing)))[:3]
        shape, corners = f"{nz} {ny} {nx}", f"{nz + 1} {ny + 1} {nx + 1}"
        grid = SubElement(series, "Grid", Name="fields", GridType="Uniform")
        SubElement(grid, "Time", Value=repr(time))
        SubElement(grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=corners)
        geometry = SubElement(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
        _add_data(geometry, "XML", "3", " ".join(f"{x:.17g}" for x in (*frame.origin, 0)[2::-1]))
        _add_data(geometry, "XML", "3", f"{hz!r} {hy!r} {hx!r}")
        for name in (*model.components, "pressure"):
            _add_data(_add_field(grid, name), "HDF", shape, f"{file}:/{name}")
        formula = {"ItemType": "Function", "Function": _modulus(model), "Dimensions": shape}
        modulus = SubElement(_add_field(grid, "modulus"), "DataItem", formula | _DOUBLE)
        for name in model.components:
            _add_data(modulus, "HDF", shape, f"{file}:/{name}")
        if has_mask:
            _add_data(_add_field(grid, "mask"), "HDF", shape, f"{file}:/mask", _BYTE)
    indent(root)
    return tostring(root, encoding="unicode", xml_declaration=True) + "\n"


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
