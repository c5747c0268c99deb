"""Options files and presets, read into entries."""

import dataclasses
import difflib
import functools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from petscnet.runtime.text import decode_lines
from petscnet.settings import values
from petscnet.settings.entries import Entry, from_lines
from petscnet.settings.options import FIELD_OPTIONS
from petscnet.settings.stored import notes_in, relocated

MAX_BYTES = 1 << 20
MAX_NESTING = 16
MAX_ENTRIES = 100_000

Delegate = Callable[[Callable[[], Any]], Any]
Note = Callable[[str], None]


@functools.cache
def presets() -> dict[str, Path]:
    """The shipped files by base name. A wheel has them in the package, a checkout beside it."""
    package = Path(__file__).resolve().parent.parent
    folder = package / "options" if (package / "options").is_dir() else package.parent / "options"
    return {file.stem: file for file in sorted(folder.rglob("*.opts"))}


def expand(
    entries: Iterable[Entry],
    on_root: Delegate = lambda task: task(),
    note: Note = lambda text: None,
) -> tuple[list[Entry], list[Entry]]:
    """Replace -preset and -options_file by their content: the presets' entries, and the rest.

    `on_root` runs each read, so that one rank can do it for all. `note` gets the reasons why a
    run's stored options may not repeat it.
    """
    found: list[Entry] = []
    for count, entry in enumerate(_expand(entries, 0, on_root, note)):
        if count > MAX_ENTRIES:
            raise entry.refuse(f"a run may have at most {MAX_ENTRIES} options")
        if entry.name not in ("preset", "options_file"):
            found.append(entry)
    return [each for each in found if each.shipped], [each for each in found if not each.shipped]


def _expand(entries: Iterable[Entry], depth: int, on_root: Delegate, note: Note) -> Iterator[Entry]:
    for entry in entries:
        yield entry
        if entry.name == "preset":
            names = entry.text.lower().split(",")
            for name in names:
                lines = on_root(
                    functools.partial(_read, entry, _find_preset(entry, name.strip()), depth)
                )
                for inner in _expand(from_lines(lines, f"preset {name}"), depth + 1, on_root, note):
                    yield dataclasses.replace(inner, shipped=True)
        elif entry.name == "options_file":
            lines = on_root(functools.partial(_read, entry, Path(entry.text), depth))
            for text in notes_in(lines):
                note(f"{entry.text}: {text}")
            found = in_folder(from_lines(lines, entry.text), values.path(entry.text), on_root, note)
            yield from _expand(found, depth + 1, on_root, note)


def in_folder(
    entries: Iterable[Entry], file: Path, on_root: Delegate, note: Note
) -> Iterator[Entry]:
    """The entries of `file`. If a run stored it, they name its inputs, wherever it is now."""
    for entry in entries:
        if entry.name not in FIELD_OPTIONS:
            yield entry
            continue
        found, doubts = on_root(functools.partial(relocated, entry, file))
        for doubt in doubts:
            note(doubt)
        yield found


def _find_preset(entry: Entry, name: str) -> Path:
    if name in presets():
        return presets()[name]
    nearest = difflib.get_close_matches(name, presets(), n=1)
    remedy = f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(presets())}"
    raise entry.refuse(f"there is no preset {name!r}. {remedy}")


def _read(entry: Entry, file: Path, depth: int) -> list[str]:
    if depth >= MAX_NESTING:
        raise entry.refuse(f"files may nest at most {MAX_NESTING} deep. Does one include itself?")
    try:
        with values.path(file).open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise entry.refuse(f"the file cannot be read ({cause}); check the path") from None
    if len(data) > MAX_BYTES:
        raise entry.refuse(f"an options file may have at most {MAX_BYTES} bytes")
    return decode_lines(data)
