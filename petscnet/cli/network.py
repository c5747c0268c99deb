"""Measure the veins of a run, a fields file, a picture, a 3D mask of vessels or a graph.

Writes graph.graphml, graph.vtp, graph.png (the graph over the field) and
network.json into the run's folder, or beside the file. A run also gets its
flows, tree.swc, and in 3D territories.nii.gz and modulus.nii.gz. Given a run
and real veins, it adds comparison.png, comparison.json and the folder picture/.
Under mpiexec the ranks share the work.
"""

import json
import math
import os
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from petscnet.analysis.network.comparison import compare, read_pair
from petscnet.analysis.network.export import save_graphml, save_vtp, source_of
from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.measures import measure
from petscnet.analysis.network.overlay import save_comparison, save_overlay
from petscnet.analysis.network.perfusion import TERRITORIES, Perfusion, can_be_perfused
from petscnet.analysis.network.reading import is_real, read_network
from petscnet.analysis.network.segmentation import DEFAULT_THRESHOLD
from petscnet.analysis.network.sources import Tracing
from petscnet.cli.subcommand import SubcommandParser, make_output_folder
from petscnet.runtime.console import Console
from petscnet.runtime.errors import InputError
from petscnet.runtime.mpi import MPI
from petscnet.runtime.parallel import on_root, speaks
from petscnet.store.atomic import write_text, writing
from petscnet.store.contents import TREE_FILES

_HEADLINES = (
    *("time", "rooted_at", "tips", "junctions", "loops", "components", "total_length"),
    *("length_per_{}", "vein_{}", "mean_radius", "peak_flux", "strahler_order"),
    *("mean_branching_angle", "murray_exponent", "areole_area", "circularity", "elongation"),
    *("nesting_ratio", "tree_ratio", "distance_to_vein", "robustness"),
)
_FILES = ("graph.graphml", "graph.vtp", "graph.png", "network.json")
_COMPARISON = ("comparison.json", "comparison.png")


def main(arguments: list[str]) -> None:
    comm, parser = MPI.COMM_WORLD, _parser()
    if not speaks() and (
        comm.size == 1 or {"-h", "-help", "--help"} & {*map(str.lower, arguments)}
    ):
        return  # one of a foreign launcher's copies, or only the help is asked for
    options = parser.read(arguments)
    source, picture = options.source, options.picture
    output = options.output or (source if source.is_dir() else source.parent)
    if is_real(source) and (options.root_radius or options.territories):
        parser.error("-root_radius and -territories need a run's flows; leave them out")
    folders = {source: output} | ({picture: output / "picture"} if picture else {})
    on_root(comm, lambda: _protect([*folders], [*folders.values()], picture is not None))
    same: dict[str, Any] = {"inlet": options.inlet, "veins": options.veins, "comm": comm}
    same["min_width"] = options.min_width
    if picture is None:
        if options.picture_threshold is not None:
            parser.error("-picture_threshold goes with a run and a picture; give -threshold")
        network = read_network(source, options.threshold, size=options.size, **same)
        on_root(comm, lambda: _finish_one(network, output, options))
        return
    if options.size is not None:
        parser.error("the picture gets the run's size; leave out -size")
    run, real = read_pair(
        source, picture, options.threshold, picture_threshold=options.picture_threshold, **same
    )
    both = compare(run, real, comm)
    on_root(comm, lambda: _finish_both(run, real, both, output, options))


def _finish_one(network: Network, output: Path, options: Namespace) -> None:
    measures, perfusion = measure(network), _perfusion(network, options)
    *names, last = _save(network, measures, options.source, output, perfusion)
    _report({"": measures}, network, perfusion)
    print(f"Wrote {', '.join(names)} and {last} in {output}")


def _finish_both(
    run: Network, real: Network, both: dict[str, Any], output: Path, options: Namespace
) -> None:
    perfusion = _perfusion(run, options)
    _save(run, both["run"], options.source, output, perfusion)
    _save(real, both["picture"], options.picture, output / "picture")
    save_comparison(output / "comparison.png", run, real)
    _write_json(output / "comparison.json", both)
    _report({"run": both["run"], real.origin: both["picture"]}, real, perfusion)
    shared, by_chance = both["shared_length"], both["shared_length_by_chance"]
    print(f"{shared:.0%} of the veins are in common, and {by_chance:.0%} would be by chance.")
    print(f"Wrote comparison.png, comparison.json and both graphs in {output}")


def _perfusion(network: Network, options: Namespace) -> Perfusion | None:
    """The graph and its measures do not need the run's inputs, and outlive their loss."""
    if can_be_perfused(network):
        try:
            return Perfusion(network, options.root_radius, options.territories or TERRITORIES)
        except InputError as error:
            Console(True).warn(f"{options.source} gets no flows and no tree: {error}")
    return None


def _protect(inputs: list[Path], folders: list[Path], compares: bool) -> None:
    results = [folder / name for folder in folders for name in _FILES + _COMPARISON * compares]
    results += [folders[0] / name for name in TREE_FILES if not is_real(inputs[0])]
    for path in inputs:
        if path.resolve() in map(Path.resolve, results):
            raise InputError(f"the results would replace {path} itself. Give -output DIR.")


def _save(
    network: Network,
    measures: dict[str, Any],
    source: Path,
    output: Path,
    perfusion: Perfusion | None = None,
) -> list[str]:
    make_output_folder(output)
    # A run's folder and its final state are one input.
    whole = source.parent if source.name == "final.h5" else source
    name = Path(os.path.relpath(whole.resolve(), output.resolve())).as_posix()
    earlier = source_of(output / "graph.graphml")
    if earlier != name and any((output / each).exists() for each in _FILES):
        whose = f"those of {os.path.normpath(output / earlier)}" if earlier else "earlier ones"
        Console(True).warn(
            f"these results replace {whose} in {output}. Give each input its own -output."
        )
        with writing(output):
            for each in _COMPARISON:
                (output / each).unlink(missing_ok=True)
    if earlier is not None:  # a tree of another threshold must not pass for this graph's
        with writing(output):
            for each in TREE_FILES:
                if (output / each).resolve() != source.resolve():
                    (output / each).unlink(missing_ok=True)
    save_graphml(output / "graph.graphml", network, name)
    save_vtp(output / "graph.vtp", network)
    save_overlay(output / "graph.png", network)
    _write_json(output / "network.json", measures)
    return [*_FILES, *(perfusion.save(output) if perfusion else ())]


def _write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")


def _report(columns: dict[str, dict[str, Any]], last: Network, perfusion: Perfusion | None) -> None:
    is_photo = isinstance(last.source, Tracing) and last.source.kind == "photo"
    if notes := last.notes + [f"The picture's threshold is {last.threshold}."] * is_photo:
        print(*notes)
    rows = [["", *columns]] * (len(columns) > 1)
    for pattern in _HEADLINES:
        key = pattern.format("area" if len(last.fields.size) == 2 else "volume")
        rows.append([key, *(_as_text(measures[key]) for measures in columns.values())])
    for key, *cells in rows:
        print(f"{key:22}{''.join(f'{cell:14}' for cell in cells)}".rstrip())
    if any(measures["edges"] == 0 for measures in columns.values()):
        print(
            "No veins were found. They may not have formed yet, or may need a lower -threshold"
            f"{' or -min_width' if last.min_width else ''}."
        )
    elif last.rooted_at == "thickest tip":
        print("The root is a guess, on which orders, angles and the exponent depend. Give -inlet.")
    doubts = [doubt for measures in columns.values() for doubt in measures["warnings"]]
    if perfusion:
        print(*perfusion.notes)
        doubts += perfusion.doubts
    for doubt in doubts:
        Console(True).warn(doubt)


def _as_text(value: Any) -> str:
    return "none" if value is None else format(value, ".5g" if isinstance(value, float) else "")


def _positive(kind: type) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        with suppress(ValueError):
            if 0 < (value := kind(text)) < (2**15 if kind is int else math.inf):
                return value
        what = "a whole number from 1 to 32767" if kind is int else "a length above 0"
        raise ArgumentTypeError(f"it is {what}, not {text}")

    return parse


def _parser() -> SubcommandParser:
    parser = SubcommandParser("network", __doc__)
    add = parser.add_argument
    add(
        "source",
        type=Path,
        metavar="DIR|FILE",
        help="a run, a fields file, a picture, a mask of vessels or a GraphML file",
    )
    add(
        "picture",
        type=Path,
        metavar="REAL",
        nargs="?",
        help="a picture, a 3D mask or a graph of real veins",
    )
    add(
        "-threshold",
        metavar="T|auto",
        help="the faintest vein, as a share of the peak modulus; auto takes each against its own "
        f"surroundings (default: {DEFAULT_THRESHOLD}; auto for a run with Gaussian sinks; for a "
        "photo, found from its shades)",
    )
    add("-picture_threshold", metavar="T|auto", help="that of a photo beside a run")
    add("-min_width", metavar="W", help="only the veins at least this wide")
    add("-inlet", metavar="x,y[;…]|FILE", help="the roots (default: the run's inlets)")
    add("-size", metavar="Lx,Ly", help="the rectangle that a picture is fitted into (default: 1,1)")
    add("-veins", metavar="dark|light", help="their shade in a picture (default: found from it)")
    add(
        "-root_radius",
        type=_positive(float),
        metavar="R",
        help="the radius that carries the whole inflow, in Murray's law (default: as measured)",
    )
    add(
        "-territories",
        type=_positive(int),
        metavar="K",
        help=f"the number of main branches (default: {TERRITORIES})",
    )
    add("-output", type=Path, metavar="DIR", help="write here instead")
    return parser
