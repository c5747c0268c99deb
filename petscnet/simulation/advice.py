"""Warnings of options that are valid, and yet unlikely to do what was meant."""

import re
from collections.abc import Iterator, Sequence

from petscnet.settings import values
from petscnet.settings.entries import Entry
from petscnet.settings.options import Settings

_FOR_UNIT_SQUARE = {
    "dt": "-dt (a cell's width, taken as a time)",
    "source": "-source (a Gaussian at x = y = 0.1)",
    "D": "-D",
    "c": "-c",
}


def unscaled_defaults(settings: Settings, given: Sequence[Entry]) -> Iterator[str]:
    """Those that have a length in them, in a rectangle with no side of length 1."""
    names = {entry.name for entry in given}
    left = [text for name, text in _FOR_UNIT_SQUARE.items() if name.lower() not in names]
    if left and 1 not in settings.size:
        yield (
            f"-size is {settings.size[0]:g},{settings.size[1]:g}, but these have their defaults, "
            f"which assume the unit square: {', '.join(left)}. Give them in your own units."
        )


def idle_options(settings: Settings, given: Sequence[Entry], has_cost: bool) -> Iterator[str]:
    """Flags and keywords that others make void. A file may well serve several kinds of run."""
    is_noisy = settings.noise or settings.nudge
    reasons = [
        (has_cost, "with cost=", ("alpha", "gamma", "epsilon", "regularization")),
        (settings.model == "vector", "with -model vector", ("epsilon", "regularization")),
        (settings.scheme == "adi", "without -scheme adaptive", ("tolerance",)),
        (not settings.fluctuation, "without -fluctuation", ("loads", "fluctuation_length")),
        (not is_noisy, "without -noise", ("noise_length",)),
        (not (is_noisy or settings.fluctuation), "without -noise or -fluctuation", ("seed",)),
    ]
    typed = {entry.name for entry in given if not entry.place}
    idle = {name: why for holds, why, names in reasons if holds for name in names if name in typed}
    for name, why in idle.items():
        if getattr(settings, name) != getattr(Settings, name):
            yield f"-{name} has no effect {why}."


def doubtful_commas(given: Sequence[Entry]) -> Iterator[str]:
    """Not the parser's business: a stored run must open, whatever its source says."""
    source = {entry.name: entry for entry in given}.get("source")
    if not (source and isinstance(source.value, str)):
        return
    if number := values.number_across_comma(source.value):
        remedy = "Write decimals with a point, or put a space after a comma between loads"
        if re.search(r"[-+*/^]\s*0,\d", source.value) and number.startswith("0,"):
            raise source.refuse(f"the comma of {number} would start another load. {remedy}")
        yield (
            f"-source is read as {len(values.fields(source.value))} loads, with a cut at the "
            f"comma of {number}. {remedy}."
        )
