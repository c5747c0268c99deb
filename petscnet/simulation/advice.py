"""Warnings of options that are valid, and yet unlikely to do what was meant."""

import re
from collections.abc import Iterator, Sequence

from petscnet.inputs.framing import has_presets_points
from petscnet.models import model_of
from petscnet.runtime import numba_internals
from petscnet.schemes import scheme_named
from petscnet.settings import values
from petscnet.settings.entries import Entry
from petscnet.settings.expressions import mentions
from petscnet.settings.growth import Growth
from petscnet.settings.options import Settings, has_function_of_time, parts_of, start_file
from petscnet.settings.stored import OWN_COST, OWN_SOURCE
from petscnet.simulation.launch import Launch

_FOR_UNIT_SQUARE = {
    "dt": "-dt (a cell's width, taken as a time)",
    "source": "-source (a Gaussian at x = y = 0.1)",
    "D": "-D",
    "c": "-c",
}
_OF_FLUCTUATION = ("loads", "fluctuation_length", "fluctuation_model")


def doubts(launch: Launch, has_cost: bool) -> Iterator[str]:
    settings, given = launch.settings, launch.given.entries
    yield from filter(None, [numba_internals.doubt()])
    yield from launch.petsc.doubts()
    met = (OWN_COST,) * has_cost + (OWN_SOURCE,) * has_function_of_time(settings)
    yield from (note for note in launch.given.notes if not note.endswith(met))
    yield from _doubts_of_time(settings)
    yield from _idle_options(settings, given, has_cost)
    yield from _doubtful_commas(given)
    yield from _doubts_of_frame(launch)
    if not launch.resumed:
        yield from _unscaled_defaults(settings, given)
        if (settings.noise or settings.nudge) and (start := start_file(settings)):
            yield (
                f"-{'noise' if settings.noise else 'nudge'} is applied to -initial {start.name} "
                "as to any start, though that run may have had it already. Give -noise 0 and "
                "-nudge 0 to start from the state as it is."
            )


def _unscaled_defaults(settings: Settings, given: Sequence[Entry]) -> Iterator[str]:
    """Those that have a length in them, in a rectangle with no side of length 1."""
    is_resized = any(entry.name == "size" and not entry.shipped for entry in given)
    names = {entry.name for entry in given if not (is_resized and entry.shipped)}
    names |= {"source"} if settings.inlet is not None else set()
    left = [text for name, text in _FOR_UNIT_SQUARE.items() if name.lower() not in names]
    if left and 1 not in settings.size:
        yield (
            f"-size is {','.join(f'{side:g}' for side in settings.size)}, but these have their "
            f"defaults or a preset's values, which assume the unit square: {', '.join(left)}. "
            "Give them in your own units."
        )


def void_options(settings: Settings) -> dict[str, str]:
    """Those that the other settings leave without effect, and when that is so."""
    is_noisy = settings.noise or settings.nudge
    is_table = str(settings.domain).lower().endswith(values.POLYGON_SUFFIXES)
    flat = (*values.IMAGE_SUFFIXES, *values.POLYGON_SUFFIXES, *values.DRAWING_SUFFIXES)
    is_flat = len(settings.size) == 2 and str(settings.domain).lower().endswith(flat)
    model, scheme = model_of(settings), scheme_named(settings.scheme)
    reasons = [
        (not model.takes_epsilon, f"with -model {settings.model}", ("epsilon", "regularization")),
        (not scheme.controls_error, "without -scheme adaptive", ("tolerance",)),
        (not settings.fluctuation, "without -fluctuation", _OF_FLUCTUATION),
        (not Growth(settings.growth, 0).varies, "unless -growth has a t in it", ("refine",)),
        (settings.inlet is None, "without -inlet", ("inflow",)),
        (not is_table, "unless -domain is a table of corners", ("domain_y",)),
        (not is_flat, "unless -domain is a picture or a 2D outline", ("domain_turn",)),
        (not is_noisy, "without -noise", ("noise_length",)),
        (not (is_noisy or settings.fluctuation), "without -noise or -fluctuation", ("seed",)),
    ]
    return {name: why for holds, why, names in reasons if holds for name in names}


def _idle_options(settings: Settings, given: Sequence[Entry], has_cost: bool) -> Iterator[str]:
    """Of flags and keywords only: a file may well serve several kinds of run."""
    of_power_law = ("alpha", "gamma", "epsilon", "regularization") if has_cost else ()
    void = dict.fromkeys(of_power_law, "with cost=") | void_options(settings)
    typed = {entry.name for entry in given if not entry.place}
    if {"inlet", "source"} <= typed:
        loser, winner = ("inlet", "source") if settings.inlet is None else ("source", "inlet")
        yield f"-{loser} has no effect: -{winner} comes later, and replaces it."
    for name, why in void.items():
        if name in typed and (getattr(settings, name) or None) != (getattr(Settings, name) or None):
            yield f"-{name} has no effect {why}."


def _doubts_of_frame(launch: Launch) -> Iterator[str]:
    settings, typed = launch.settings, {e.name for e in launch.given.entries if not e.place}
    if settings.frame != "file":
        return
    if has_presets_points(settings, launch.given.entries):
        yield (
            f"-inlet is the preset's, which knows nothing of this shape, and falls at "
            f"{settings.inlet}. Give your own; petscnet preview shows the axes."
        )
    if "size" in typed and launch.given.ours["size"] != settings.size:
        yield "-size has no effect with -frame file, which fits the box to the shape."
    for option in (each for each in ("r", "source", "sink", "leak", "initial") if each in typed):
        formulas = [part for part in parts_of(settings, option) if isinstance(part, str)]
        if any(mentions(formula, axis) for formula in formulas for axis in "xyz"):
            yield (
                f"the formula of -{option} has the model's coordinates, not the file's: they run "
                "from 0 at the shape's lower corner to 1 along its longest side."
            )


def _doubts_of_time(settings: Settings) -> Iterator[str]:
    if any(values.time_parameter(each) and not values.varies(each) for each in settings.source):
        yield (
            "the function given as -source has a default for t, so it is taken as constant. "
            "Remove the default if t is the time."
        )
    if settings.steady_tolerance and any(map(values.varies, settings.source)):
        yield "-steady_tolerance ends the run at its first calm, whatever -source does later."
    if settings.steady_tolerance and Growth(settings.growth, 0).varies:
        yield "-steady_tolerance ends the run at its first calm, whatever -growth does later."


def _doubtful_commas(given: Sequence[Entry]) -> Iterator[str]:
    """Not the parser's business: a stored run must open, whatever its source says."""
    source = {entry.name: entry for entry in given}.get("source")
    if not (source and isinstance(source.value, str)):
        return
    if number := values.number_across_comma(source.value):
        remedy = "Write decimals with a point, or put a space after a comma between loads"
        if re.search(r"[-+*/^]\s*0,\d", source.value) and number.startswith("0,"):
            raise source.refuse(f"the comma of {number} would start another load. {remedy}")
        yield (
            f"-source is read as {len(values.any_fields(source.value))} loads, with a cut at the "
            f"comma of {number}. {remedy}."
        )
