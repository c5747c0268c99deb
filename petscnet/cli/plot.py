"""Draw a run, finished or still going.

Writes modulus.png and flux.png of the newest state, energy.png of the history,
and growth.gif of the snapshots. In three dimensions, turning.gif shows the
newest state from all sides.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from petscnet.analysis import pictures
from petscnet.analysis.animation import save_animation, save_turning
from petscnet.analysis.preview import read_coarse
from petscnet.cli.subcommand import SubcommandParser, make_output_folder
from petscnet.runtime.errors import InputError
from petscnet.store.contents import list_snapshots, newest_fields, read_energy
from petscnet.store.layout import open_fields


def main(arguments: list[str]) -> None:
    options = _parser().read(arguments)
    run, output = options.run, options.output or options.run
    if not run.is_dir():
        raise InputError(f"{run} is not a folder. Name the one that a run had as its -output.")
    fields, snapshots, history = newest_fields(run), list_snapshots(run), run / "history.csv"
    time, energy = read_energy(history) if history.exists() else np.empty((2, 0))
    if fields is None and len(time) == 0:
        raise InputError(
            f"{run} holds no fields and no history yet. Name the folder that a run had as its "
            "-output, or wait for its first step."
        )

    make_output_folder(output)
    if fields is None:
        print("No fields to draw yet: they come with the first snapshot or checkpoint.")
    else:
        _save_fields(fields, output, options.format)
    if len(time) > 0:
        axes = Figure(figsize=(5, 3.5), layout="constrained").add_subplot()
        pictures.draw_energy(axes, time, energy)
        pictures.save_picture(axes, path := output / f"energy.{options.format}")
        print(f"{path}: the energy up to t = {time[-1]:g}")
    if len(snapshots) > 1:
        save_animation(path := output / "growth.gif", snapshots)
        print(f"{path}: the modulus, from {len(snapshots)} snapshots")
    else:
        print("No animation: it takes two snapshots or more (-snapshot_interval).")


def _save_fields(fields: Path, output: Path, ending: str) -> None:
    state = read_coarse(fields)
    path = output / f"modulus.{ending}"
    pictures.save_modulus(
        path,
        state.values,
        state.size,
        model=state.model,
        time=state.time,
        note=state.note,
        frame=state.frame,
    )
    print(f"{path}: the modulus at t = {state.time:g}, from {fields.name}")

    if len(state.size) == 3:
        save_turning(path := output / "turning.gif", state)
        print(f"{path}: the modulus at t = {state.time:g}, from all sides")
    with open_fields(fields) as file:
        if "pressure" not in file:
            print(f"No flux: {fields.name} lacks the pressure (-snapshot_content modulus).")
            return

    flux = read_coarse(fields, "flux")  # of a later checkpoint, if the run has just written one
    axes = pictures.field_axes(flux.size)
    pictures.draw_flux(
        axes,
        flux.values,
        flux.size,
        title=pictures.time_title(flux.time, flux.note),
        frame=flux.frame,
    )
    pictures.save_picture(axes, path := output / f"flux.{ending}")
    print(f"{path}: the flux at t = {flux.time:g}")


def _parser() -> SubcommandParser:
    parser = SubcommandParser("plot", __doc__)
    parser.add_argument("run", type=Path, metavar="DIR", help="the run's folder")
    parser.add_argument(
        "-format",
        type=str.lower,
        choices=["png", "pdf", "svg"],
        default="png",
        help="of the still pictures (default: png)",
    )
    parser.add_argument("-output", type=Path, metavar="DIR", help="write here, not into the run")
    return parser
