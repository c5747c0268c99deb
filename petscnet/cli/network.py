"""Find the veins of a run's newest state, a fields file or a picture, and measure them.

Writes graph.graphml, graph.vtp, graph.png (the graph over the field) and
network.json into the run's folder, or beside the file. Given a run and a
picture, it adds comparison.png, comparison.json and the folder picture/.
"""

import json
from pathlib import Path
from typing import Any

from petscnet.analysis.network.export import save_graphml, save_vtp
from petscnet.analysis.network.graph import DEFAULT_THRESHOLD, Network
from petscnet.analysis.network.measures import measure
from petscnet.analysis.network.overlap import shared_length
from petscnet.analysis.network.overlay import save_comparison, save_overlay
from petscnet.analysis.network.raster import Tracing
from petscnet.analysis.network.reading import is_picture, read_network
from petscnet.cli.subcommand import SubcommandParser, make_output_folder
from petscnet.store.atomic import write_text

_HEADLINES = (
    *("time", "rooted_at", "tips", "junctions", "loops", "components", "total_length"),
    *("length_per_{}", "vein_{}", "mean_radius", "peak_flux", "strahler_order"),
    *("mean_branching_angle", "murray_exponent"),
)


def main(arguments: list[str]) -> None:
    parser = _parser()
    options = parser.read(arguments)
    source, picture, inlet = options.source, options.picture, options.inlet
    output = options.output or (source if source.is_dir() else source.parent)
    if picture is None:
        if options.picture_threshold is not None:
            parser.error("-picture_threshold goes with a run and a picture; give -threshold")
        network = read_network(source, options.threshold, inlet, options.size, options.veins)
        _report({"": _save(network, output)}, network)
        print(f"Wrote graph.graphml, graph.vtp, graph.png and network.json in {output}")
        return

    if is_picture(source) or not is_picture(picture):
        parser.error("to compare them, name the run first and the picture second")
    if options.size is not None:
        parser.error("the picture gets the run's size; leave out -size")
    run = read_network(source, options.threshold, inlet)
    real = read_network(
        picture, options.picture_threshold, inlet, None, options.veins, (source, run)
    )
    both = {"run": _save(run, output), "picture": _save(real, output / "picture")}
    shared = shared_length(run, real)
    save_comparison(output / "comparison.png", run, real)
    _write_json(output / "comparison.json", both | {"shared_length": shared})
    _report(both, real)
    print(f"{shared:.0%} of the veins are in common.")
    print(f"Wrote comparison.png, comparison.json and both graphs in {output}")


def _save(network: Network, output: Path) -> dict[str, Any]:
    measures = measure(network)
    make_output_folder(output)
    save_graphml(output / "graph.graphml", network)
    save_vtp(output / "graph.vtp", network)
    save_overlay(output / "graph.png", network)
    _write_json(output / "network.json", measures)
    return measures


def _write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")


def _report(columns: dict[str, dict[str, Any]], last: Network) -> None:
    if isinstance(last.fields, Tracing):
        print(*last.fields.notes, f"The picture's threshold is {last.threshold:g}.")
    rows = [["", *columns]] * (len(columns) > 1)
    for pattern in _HEADLINES:
        key = pattern.format("area" if len(last.fields.size) == 2 else "volume")
        rows.append([key, *(_as_text(measures[key]) for measures in columns.values())])
    for key, *cells in rows:
        print(f"{key:22}{''.join(f'{cell:14}' for cell in cells)}".rstrip())
    if any(measures["edges"] == 0 for measures in columns.values()):
        print("No veins were found. They may not have formed yet, or may need a lower -threshold.")
    elif last.rooted_at == "thickest tip":
        print("The root is a guess, on which orders, angles and the exponent depend. Give -inlet.")


def _as_text(value: Any) -> str:
    return "none" if value is None else format(value, ".5g" if isinstance(value, float) else "")


def _parser() -> SubcommandParser:
    parser = SubcommandParser("network", __doc__)
    add = parser.add_argument
    add("source", type=Path, metavar="DIR|FILE", help="a run's folder, a fields file or a picture")
    add("picture", type=Path, metavar="PICTURE", nargs="?", help="real veins, in the run's frame")
    add(
        "-threshold",
        type=float,
        metavar="T",
        help="the faintest vein, as a share of the peak modulus "
        f"(default: {DEFAULT_THRESHOLD}; for a picture, found from its shades)",
    )
    add("-picture_threshold", type=float, metavar="T", help="that of a picture beside a run")
    add("-inlet", metavar="x,y[;…]|FILE", help="the roots (default: from the pressure)")
    add("-size", metavar="Lx,Ly", help="the rectangle that a picture is fitted into (default: 1,1)")
    add("-veins", metavar="dark|light", help="their shade in a picture (default: found from it)")
    add("-output", type=Path, metavar="DIR", help="write here instead")
    return parser
