"""What is special about the options that a run has stored: its own files, and its notes.

A run names its copies of the inputs by absolute paths, so that its options.opts works from
anywhere. Once the folder has moved, the copies beside the file stand in for them.
"""

import dataclasses
import filecmp
import os
import re
from collections.abc import Iterable
from pathlib import Path

from petscnet.settings import values
from petscnet.settings.entries import Entry
from petscnet.settings.options import FIELD_OPTIONS

OWN_COST = "This run had its own metabolic cost. To repeat it, pass cost= from Python too."
OWN_SOURCE = "This run had a function of t as its source. To repeat it, pass source= from Python."
FUNCTION_OF_TIME = "0*t"  # stands for it in -source
# A copy is named after its option and its content, so that no other file can pass for it.
COPY_NAME = re.compile(rf"({'|'.join(FIELD_OPTIONS)})-([0-9a-f]{{16}})\.(?:nii\.gz|\w+)")
_COPIES = "input_fields"
_NOTE = "# This run had "


def notes_in(lines: Iterable[str]) -> list[str]:
    """What a stored file says that its options alone would not repeat."""
    return [line.removeprefix("# ") for line in lines if line.startswith(_NOTE)]


def relocated(entry: Entry, file: Path) -> tuple[Entry, list[str]]:
    """An entry of the options `file`, pointed at the copies beside that file. And any doubts."""
    if entry.name not in FIELD_OPTIONS or _COPIES not in entry.text:
        return entry, []
    try:
        parts = list(values.any_fields(entry.text))
    except ValueError:  # `resolve` will say why
        return entry, []
    doubts = []
    if not os.path.isdir(file.parent / _COPIES):  # it may be a link to a run's file
        file = Path(os.path.realpath(file))
    is_moved = False
    for k, part in enumerate(parts):
        if not (isinstance(part, Path) and part.parent.name == _COPIES and str(part) in entry.text):
            continue
        copy, is_named = file.parent / _COPIES / part.name, COPY_NAME.fullmatch(part.name)
        if os.path.isfile(copy) and (is_named or file.name == "options.opts"):
            parts[k], is_moved = copy, True
            if not is_named and os.access(part, os.R_OK) and not _alike(part, copy):
                doubts.append(
                    f"{file} names {part}, but its folder's own {copy} differs, and is used."
                )
    return (dataclasses.replace(entry, value=values.as_text(parts)) if is_moved else entry), doubts


def _alike(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other) or filecmp.cmp(one, other, shallow=False)
    except OSError:
        return False
