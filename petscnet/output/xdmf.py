"""fields.xdmf: the snapshots as a time series for ParaView and VisIt."""

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring


def describe_series(
    files: Mapping[str, float],
    names: Sequence[str],
    cells: tuple[int, int],
    size: tuple[float, float],
) -> str:
    """`files` maps paths, relative to the XDMF file, to their times.

    The mesh is a slab one cell thick: readers disagree on the axes of a two-dimensional one.
    """
    (nx, ny), hx, hy = cells, size[0] / cells[0], size[1] / cells[1]
    root = Element("Xdmf", Version="2.0")
    series = SubElement(
        SubElement(root, "Domain"),
        "Grid",
        Name="run",
        GridType="Collection",
        CollectionType="Temporal",
    )
    for file, time in files.items():
        grid = SubElement(series, "Grid", Name="fields", GridType="Uniform")
        SubElement(grid, "Time", Value=repr(time))
        SubElement(grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=f"2 {ny + 1} {nx + 1}")
        geometry = SubElement(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
        _add_data(geometry, "XML", "3", "0 0 0")
        _add_data(geometry, "XML", "3", f"{min(hx, hy)!r} {hy!r} {hx!r}")
        for name in names:
            field = SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Cell")
            _add_data(field, "HDF", f"1 {ny} {nx}", f"{file}:/{name}")
    indent(root)
    return tostring(root, encoding="unicode", xml_declaration=True) + "\n"


def _add_data(parent: Element, form: str, shape: str, text: str) -> None:
    item = SubElement(parent, "DataItem", Format=form, NumberType="Float", Precision="8")
    item.set("Dimensions", shape)
    item.text = text
