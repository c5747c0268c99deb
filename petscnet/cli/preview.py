"""petscnet preview OPTIONS [-ranks P] -output DIR

Draws preview.png, the problem as it was understood, and solves nothing. It takes the options of a
run (see petscnet -help), and needs no PETSc. DIR is petscnet-preview unless it is given.

-ranks P plans the run on P ranks: its process grid, balance, memory, disk and index width."""

import dataclasses
import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from petscnet.analysis.necks import narrowest_width
from petscnet.analysis.sketch import Sketch
from petscnet.cli.plan import plan
from petscnet.cli.subcommand import make_output_folder
from petscnet.inputs import framing
from petscnet.inputs.domain import covered_cells, find_inside
from petscnet.inputs.fields import Sampler
from petscnet.inputs.images import placed_picture
from petscnet.inputs.outlines import pieces_in
from petscnet.inputs.outlines.placing import Box
from petscnet.inputs.outlines.shapes import number_by_size
from petscnet.inputs.photos import read_picture
from petscnet.inputs.problem import Problem, load_problem
from petscnet.mesh.block import Block
from petscnet.models import model_of
from petscnet.models.metabolism import metabolism_of
from petscnet.runtime.console import Console
from petscnet.runtime.errors import InputError
from petscnet.settings.entries import Entry, from_command_line
from petscnet.settings.files import expand
from petscnet.settings.frame import UserFrame
from petscnet.settings.growth import Growth
from petscnet.settings.options import Settings
from petscnet.settings.resolve import check_together, parse
from petscnet.settings.values import IMAGE_SUFFIXES, as_text, whole
from petscnet.simulation.resources import in_units, memory_needed
from petscnet.simulation.stripes import cells_for, stripe_free_spacing

_MOST_CELLS = {2: 1024**2, 3: 128**3}
_FEW_CELLS = 3


def main(words: list[str]) -> None:
    if {"-help", "--help", "-h"} & {word.lower() for word in words}:
        print(__doc__)
        return
    entries = from_command_line(words)
    ranks = _ranks([each for each in entries if each.name == "ranks"])
    presets, given = expand([each for each in entries if each.name != "ranks"])
    settings, frame, petsc = _settled(presets + given)
    solver = [*expand([Entry("preset", model_of(settings).default_solver)])[0], *petsc.values()]
    texts = {entry.name: entry.text for entry in solver}
    console = Console(speaks=True)
    console.quiet = settings.quiet

    grid = _affordable_grid(settings)
    plain = dataclasses.replace(settings, noise=0.0, nudge=0.0, loads=1, fluctuation=0.0)
    sampler = Sampler(grid, plain, console.warn, frame=frame)
    title = settings.domain.name if isinstance(settings.domain, Path) else ""
    sketch = Sketch(settings.size, frame, title.encode(errors="replace").decode())
    if grid.cells != settings.N:
        console.say(f"The preview has {_by(grid.cells)} cells, and the run {_by(settings.N)}.")
    try:
        if not _add_domain(sketch, sampler):
            return
        problem = load_problem(sampler, {"domain": grid.in_domain[np.newaxis].astype(float)})
        _add_flows(sketch, problem)
        _describe(console, sampler, problem)
        if ranks:
            for line in plan(settings, texts, ranks, grid):
                console.say(line)
        else:
            console.say(f"memory: about {in_units(memory_needed(settings, texts, 1))} on one rank")
    finally:  # a refusal is easier to mend with the picture at hand
        if any(each is not None for each in (sketch.photo, sketch.pieces, sketch.inside)):
            make_output_folder(folder := settings.output or Path("petscnet-preview"))
            sketch.save(folder / "preview.png")
            console.say(f"{folder / 'preview.png'}: the problem as it was understood")


def _ranks(entries: list[Entry]) -> int | None:
    try:
        return whole(1, 2**24)(entries[-1].value) if entries else None
    except ValueError as error:
        raise entries[-1].refuse(str(error)) from None


def _settled(entries: list[Entry]) -> tuple[Settings, UserFrame, dict[str, Entry]]:
    ours, petsc = parse(entries)
    check_together(settings := Settings(**ours))
    frame = framing.frame_of_length(settings)
    if settings.frame == "file":
        try:
            frame, sides = framing.shape_in_file(settings)
        except InputError:  # it comes up again, once the photo and its pieces are drawn
            return dataclasses.replace(settings, frame=None), frame, petsc
        settings = framing.with_fitted_box(settings, sides, ours)
    return framing.with_presets_inlets(settings, frame, entries), frame, petsc


def _affordable_grid(settings: Settings) -> Block:
    dimension = len(settings.N)
    share = min(1, _MOST_CELLS[dimension] / math.prod(settings.N)) ** (1 / dimension)
    cells = (min(max(4, round(count * share)), 2**14) for count in settings.N)
    return Block(tuple(cells), settings.size)


def _add_domain(sketch: Sketch, sampler: Sampler) -> bool:
    """Restricts the grid to it. Returns False if a piece has yet to be chosen."""
    grid, settings, domain = sampler.grid, sampler.settings, sampler.settings.domain
    is_open_choice = False
    if isinstance(domain, Path) and domain.suffix.lower() in IMAGE_SUFFIXES and grid.dimension == 2:
        with suppress(InputError, OSError):  # they come up again below
            is_open_choice = _add_photo(sketch, domain, settings)
    try:
        if domain is not None:
            grid.restrict_to(find_inside(domain, sampler, sampler.warn))
    except InputError as error:
        if sketch.photo is None and domain is not None:
            with suppress(InputError):
                sketch.pieces = number_by_size(covered_cells(domain, sampler, lambda note: None))
                is_open_choice = sketch.pieces.max() > 1
        if settings.domain_piece or not is_open_choice:
            raise
        sampler.warn(f"a run would be refused: {error}")
        return False
    sketch.inside = grid.in_domain
    return True


def _add_photo(sketch: Sketch, path: Path, settings: Settings) -> bool:
    """Returns whether it has pieces to choose from."""
    picture = read_picture(path)
    sketch.extent = Box.fitted(picture.pixels, settings.size).extent
    with suppress(InputError):
        picture, sketch.extent = placed_picture(picture, settings)
    sketch.photo = np.where(picture.opaque[..., np.newaxis], picture.rgb, np.uint8(255))
    pieces, _ = pieces_in(path)
    has_choice = len(pieces.areas) > 1 or bool(pieces.doubt)
    if has_choice and not (settings.domain_turn and (settings.domain_piece or not pieces.doubt)):
        sketch.pieces = pieces.labels[::-1]
    return has_choice


def _add_flows(sketch: Sketch, problem: Problem) -> None:
    supplies, given = problem.supplies, problem.given
    flows = {
        "sinks": given.get("sink", -supplies.min(axis=0) - 1e-9 * abs(supplies).max()),
        "outlets": given.get("leak", np.zeros(1)),
        "inlets": supplies.max(axis=0),
    }
    sketch.flows = {name: each.clip(0) for name, each in flows.items() if each.max() > 0}
    sketch.points = problem.points


def _describe(console: Console, sampler: Sampler, problem: Problem) -> None:
    grid, settings = sampler.grid, sampler.settings
    share = grid.inside_count / math.prod(grid.cells)
    measure, box = ("area", "rectangle") if grid.dimension == 2 else ("volume", "box")
    frame = sampler.frame
    size = tuple(frame.unit * side for side in grid.size)
    console.say(
        f"{measure}: {share * math.prod(size):.4g}, which is {share:.1%} of the {box} "
        f"{_by(size)}, or {share * math.prod(settings.N):,.0f} cells"
    )
    if settings.frame:
        console.say(f"{box}: {frame.ranges(0, grid.size)}, in {_by(settings.N)} cells")
    loads = problem.loads(sampler)
    inflows = loads.inflows()
    if settings.inlet is not None:  # before the sink is taken off, as -inflow gives it
        inflows[:] = problem.supplies.sum() * grid.cell_volume
    amounts = " to ".join(dict.fromkeys(f"{each(inflows):.4g}" for each in (min, max)))
    where = f" at {';'.join(map(as_text, problem.points))}" if problem.points else ""
    console.say(f"inflow: {amounts}{where}{' at t = 0' * loads.varies}")
    width = narrowest_width(grid.in_domain, grid.spacing)
    cells = max(1, round(width / max(np.divide(settings.size, settings.N))))
    across = f"{cells:,} cell{'s' * (cells > 1)} across"
    console.say(f"narrowest part: about {across}, or {width * frame.unit:.2g}")
    if cells < _FEW_CELLS:
        console.warn("a vein hardly fits through the narrowest part. Raise -N if one should.")
    _say_stripe_free_cells(console, settings, float(problem.r[grid.in_domain].min()))


def _say_stripe_free_cells(console: Console, settings: Settings, least_r: float) -> None:
    model, D = model_of(settings), settings.D / Growth(settings.growth, settings.t_end).largest()
    spacing = stripe_free_spacing(model, metabolism_of(model, settings, None, least_r), D, least_r)
    if spacing == math.inf:
        console.say("stripes: none at any -N")
    elif spacing == 0:
        console.say("stripes: possible at any -N, with -D 0")
    else:
        is_enough = max(np.divide(settings.size, settings.N)) <= spacing
        verdict = "this grid has none" if is_enough else "a run on this grid warns if it gets any"
        console.say(f"stripes: ruled out from -N {cells_for(spacing, settings.size)}; {verdict}")


def _by(numbers: tuple[float, ...]) -> str:
    return "×".join(f"{each:g}" for each in numbers)
