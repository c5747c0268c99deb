"""The words after a study's name: the lists of -vary, and the options for every run."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from petscnet.runtime.errors import InputError
from petscnet.settings.options import DECLARED
from petscnet.settings.resolve import belongs_to_launch
from petscnet.settings.values import as_text, whole

_FLAG = re.compile(r"--?[A-Za-z]\w*")


@dataclass
class Request:
    words: list[str] = field(default_factory=list)
    lists: dict[str, list[str]] = field(default_factory=dict)
    measures: bool = False
    members: int | None = None
    groups: int = 1
    network: dict[str, str] = field(default_factory=dict)  # the flags of `petscnet network`
    against: Path | None = None


def read_request(words: Sequence[str]) -> Request:
    request, rest = Request(), list(words)
    while rest:
        word = rest.pop(0)
        if word.lower() == "-measures":
            request.measures = True
        elif word.lower() == "-members":
            request.members = _count(word, rest, least=2)
        elif word.lower() == "-groups":
            request.groups = _count(word, rest, least=1)
        elif word.lower() == "-against":
            request.against = Path(_value(word, rest))
        elif word.lower() in ("-threshold", "-picture_threshold", "-min_width", "-veins"):
            request.network[word.lower()[1:]] = _value(word, rest)
        elif word.lower() == "-vary":
            group = list(itertools.takewhile(lambda each: not _FLAG.fullmatch(each), rest))
            del rest[: len(group)]
            _add_list(request, group)
        else:
            request.words.append(word)
    return request


def spelling(name: str) -> str:
    """Names ignore letter case, but messages and tables write N and D as the paper does."""
    return DECLARED[name.lower()].name if name.lower() in DECLARED else name.lower()


def as_words(options: Mapping[str, object]) -> list[str]:
    return [word for name, value in options.items() for word in (f"-{name}", as_text(value))]


def _value(flag: str, rest: list[str]) -> str:
    if not rest or _FLAG.fullmatch(rest[0]):
        raise InputError(f"{flag} needs a value. `petscnet study` says which.")
    return rest.pop(0)


def _count(flag: str, rest: list[str], least: int) -> int:
    text = rest.pop(0) if rest else ""
    try:
        return int(whole(least, 1_000_000)(text))
    except ValueError as error:
        raise InputError(f"{flag} {text}: {error}.") from None


def _add_list(request: Request, group: list[str]) -> None:
    if len(group) < 3 or not group[0].isidentifier():
        raise InputError(
            "-vary takes an option's name without its dash, then two values or more with spaces "
            "between: -vary D 0.05 0.01."
        )
    name = spelling(group[0])
    if name in request.lists:
        raise InputError(f"-vary {name} is given twice. Put all its values in one list.")
    if belongs_to_launch(name.lower()):
        raise InputError(f"-vary {name}: -{name} steers a launch, not a result. Give it once.")
    request.lists[name] = group[1:]
