"""Words, from a command line or an options file, grouped into options and their values."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from petscnet.runtime.errors import InputError
from petscnet.settings.expressions import standard_exponents
from petscnet.settings.options import DECLARED, OUR_NAMES, takes_value
from petscnet.settings.values import NUMBER, as_text

_NAME = re.compile(r"-[A-Za-z][A-Za-z0-9_]*")
_WORD = re.compile(r"""\s*(?:"((?:[^"]|"")*)"(?![^\s#])|'([^']*)'(?![^\s#])|(\S+))""")
_DASHES = "‐‑‒–—―−﹣－"
_CURLY_QUOTES = "“”„‘’‚«»"
_MEANT_BY_WORD = {
    **dict.fromkeys(("help", "?", "/?", "usage"), "-help"),
    "version": "-version",
    **dict.fromkeys(("run", "simulate", "solve"), "the options alone, with no command"),
    **dict.fromkeys(("study", "verify", "plot", "network"), "it as a command, which comes first"),
}


@dataclass(frozen=True)
class Entry:
    """One option as it was given. `place` is its file and line, if it has them."""

    name: str
    value: Any
    place: str = ""
    shipped: bool = False

    @property
    def text(self) -> str:
        return as_text(self.value)

    def refuse(self, cause: str) -> InputError:
        name = DECLARED[self.name].name if self.name in DECLARED else self.name
        value = self.value if isinstance(self.value, str | int | float) else ""
        return refusal(self.place, _brief(f"-{name} {value}") + f": {cause}")


class Quoted(str):
    """A word that stood in quotes, and so is a value whatever it looks like."""


def refusal(place: str, cause: str) -> InputError:
    return InputError(f"{place}{': ' if place else ''}{cause}{'' if cause[-1] == '?' else '.'}")


def _brief(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else "?" for letter in text[:121].strip())
    return printable if len(text) <= 120 else f"{printable}…"


def from_command_line(words: Sequence[str]) -> list[Entry]:
    if slip := next((word for word in words if word in ("-n", "-np")), None):
        raise InputError(
            f"{slip} belongs to the launcher: write mpiexec {slip} 4 petscnet …, "
            "or -N for the number of cells."
        )
    return list(_group(words, ""))


def from_keywords(keywords: Mapping[str, Any]) -> list[Entry]:
    """None leaves an option out, and True is a flag without a value. Keywords win over a file."""
    entries = [
        Entry(name.lower(), "" if value is True else value)
        for name, value in keywords.items()
        if value is not None
    ]
    return sorted(entries, key=lambda entry: entry.name != "options_file")


def from_lines(lines: Iterable[str], source: str) -> Iterator[Entry]:
    for number, line in enumerate(lines, 1):
        place = f"{source}, line {number}"
        yield from _group(list(_split(line, place)), place)


def as_line(name: str, value: str) -> str:
    """The line of an options file that reads back as this option."""
    if re.search(r"""[\s#"']""", value) or _NAME.match(value):
        value = '"' + value.replace('"', '""') + '"'
    return f"-{name} {value}".rstrip()


def _split(line: str, place: str) -> Iterator[str]:
    for word in _WORD.finditer(line.rstrip()):
        double, single, bare = word.groups()
        if bare is None:
            yield Quoted(single if double is None else double.replace('""', '"'))
            continue
        if bare[0] in "\"'":
            raise refusal(place, f"the quote that opens {_brief(bare)} is not closed")
        if bare[0] in _CURLY_QUOTES:
            raise refusal(place, f'{_brief(bare)} has a typographic quote; retype it as "')
        text, comment, rest = bare.partition("#")
        if text and comment and rest and not (NUMBER.fullmatch(text) or _NAME.fullmatch(text)):
            raise refusal(
                place,
                f"the # in {_brief(bare)} is ambiguous: put a space before a comment, "
                "or quote the value",
            )
        if text:
            yield text
        if comment:
            return


def _group(words: Sequence[str], place: str) -> Iterator[Entry]:
    position = 0
    while position < len(words):
        word = words[position]
        if isinstance(word, Quoted) or not _NAME.fullmatch(word):
            raise refusal(place, _explain_stray(word))
        name = word[1:].lower()
        position += 1
        if position < len(words) and _is_value(words[position], name):
            value = str(words[position])
            position += 1
            if value.startswith("="):
                raise refusal(place, f"write {word} and its value with no = between them")
            yield Entry(name, value if name in OUR_NAMES else _for_petsc(name, value), place)
        elif name in OUR_NAMES and takes_value(name):
            raise refusal(place, f"{word} needs a value after it")
        else:
            yield Entry(name, "", place)


def _is_value(word: str, name: str) -> bool:
    if isinstance(word, Quoted) or NUMBER.fullmatch(word):
        return True
    if name in OUR_NAMES and takes_value(name):  # -x+1 is an expression, though PETSc sees a name
        return not _NAME.fullmatch(word) or word.lower() in ("-x", "-y", "-pi", "-e", "-inf")
    return not word.startswith(("-", *_DASHES))


def _for_petsc(name: str, value: str) -> str:
    if NUMBER.fullmatch(value):
        return standard_exponents(value)
    is_type_name = name.endswith("_type") and not name.endswith("python_type")
    return value.lower() if is_type_name else value


def _explain_stray(word: str) -> str:
    shown = _brief(word)
    if word.startswith(tuple(_DASHES)):
        return f"{shown} starts with a typographic dash; retype it as a plain hyphen (-)"
    if meant := _MEANT_BY_WORD.get(word.lower().lstrip("-")):
        return f"the word {shown!r} belongs to no option. Did you mean {meant}?"
    if word.endswith(".opts"):
        return f"the word {shown!r} belongs to no option. Did you mean -options_file {shown}?"
    name, _, value = shown.lstrip("-").partition("=")
    if name.lower() in OUR_NAMES or (word.startswith("-") and _NAME.fullmatch(f"-{name}")):
        return f"{shown} is not how options are written; write -{name} {value or 'VALUE'}"
    return (
        f"the word {shown!r} belongs to no option. Options start with a hyphen, comments with #, "
        "and a value with spaces goes in quotes"
    )
