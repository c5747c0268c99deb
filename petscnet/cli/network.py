"""Find the veins of a run's newest state, or of a fields file, and measure them.

Writes graph.graphml, graph.png (the graph over the field) and network.json
into the run's folder, or beside the file.
"""

import json
from pathlib import Path
from typing import Any

from petscnet.analysis.network.graph import DEFAULT_THRESHOLD, read_network
from petscnet.analysis.network.graphml import save_graphml
from petscnet.analysis.network.measures import measure
from petscnet.analysis.network.overlay import save_overlay
from petscnet.cli.subcommand import SubcommandParser, make_output_folder
from petscnet.store.atomic import write_text

_HEADLINES = (
    "time",
    "tips",
    "junctions",
    "loops",
    "components",
    "total_length",
    "length_per_area",
    "strahler_order",
    "mean_branching_angle",
    "murray_exponent",
)


def main(arguments: list[str]) -> None:
    options = _parser().read(arguments)
    network = read_network(options.source, options.threshold)
    measures = measure(network)

    output = options.output or (
        options.source if options.source.is_dir() else options.source.parent
    )
    make_output_folder(output)
    save_graphml(output / "graph.graphml", network)
    save_overlay(output / "graph.png", network)
    write_text(output / "network.json", json.dumps(measures, indent=2) + "\n")
    _report(measures)
    print(f"Wrote graph.graphml, graph.png and network.json in {output}")


def _report(measures: dict[str, Any]) -> None:
    for key in _HEADLINES:
        print(f"{key:22}{'none' if measures[key] is None else format(measures[key], '.5g')}")
    if measures["edges"] == 0:
        print("No veins were found. They may not have formed yet, or may need a lower -threshold.")


def _parser() -> SubcommandParser:
    parser = SubcommandParser("network", __doc__)
    parser.add_argument(
        "source", type=Path, metavar="DIR|FILE", help="a run's folder, or a fields file"
    )
    parser.add_argument(
        "-threshold",
        type=float,
        default=DEFAULT_THRESHOLD,
        metavar="T",
        help="the faintest vein, as a share of the peak modulus (default: %(default)s)",
    )
    parser.add_argument("-output", type=Path, metavar="DIR", help="write here instead")
    return parser
