"""A polygon's corners, from a table as a spreadsheet, a script or a digitiser saves it."""

import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from petscnet.runtime.errors import InputError
from petscnet.runtime.text import decode_lines

_DELIMITERS = "\t;| ,"  # the comma comes last, because it may be the decimal mark
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r"^#(?!N/A|[A-Z/0]+[!?]).*|\s#\s.*")  # but #REF! is a spreadsheet's error
_UNIT = re.compile(r"\(.*?\)|\[.*?\]")


class _Cell(NamedTuple):
    line: int
    text: str


def read_corners(path: Path) -> np.ndarray:
    lines = [_plain(line) for line in decode_lines(path.read_bytes())]
    try:
        delimiter = max(_DELIMITERS, key=lambda candidate: _plausibility(lines, candidate))
        cells = _coordinate_cells(lines, delimiter)
    except csv.Error:
        raise InputError("it is not a table of text. Save it as CSV.") from None
    _check_numbers(cells, delimiter)
    corners = np.array([float(cell.text.replace(",", ".")) for cell in cells]).reshape(-1, 2)
    if np.linalg.matrix_rank(corners - corners[0]) < 2:
        raise InputError("the corners enclose no area. Give three or more, not all in a line.")
    return corners


def _plain(line: str) -> str:
    """Without the special spaces, digits and minus signs that word processors put in."""
    line = unicodedata.normalize("NFKC", line).strip(" ")
    return line.translate(str.maketrans("\u2212\u2013", "--", "\u200b\u200e\u200f"))


def _split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, but for a comment and empty cells at its end."""
    line = _COMMENT.sub("", line)
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: list[str]) -> int:
    return sum(_NUMBER.fullmatch(cell) is not None for cell in cells)


def _plausibility(lines: list[str], delimiter: str) -> tuple[int, int]:
    """The right delimiter gives the most rows with two numbers, and the least else in them."""
    rows = [_split(line, delimiter) for line in lines[:1000]]
    points = [row for row in rows if _count_numbers(row) >= 2]
    return len(points), -sum(len(row) - _count_numbers(row) for row in points)


def _coordinate_cells(lines: list[str], delimiter: str) -> list[_Cell]:
    """The x and the y of each corner in turn. Titles and a header may come before them."""
    rows = [_split(line, delimiter) for line in lines]
    numbers = [_count_numbers(row) for row in rows]
    if max(numbers) < 2:
        raise InputError("it holds no corners. Write one to a line, as in 0.5,0.25.")
    names, after_header = None, 0
    for index in range(next(index for index, count in enumerate(numbers) if count >= 2)):
        if found := _named_columns(lines[index], delimiter):
            names, after_header = found, index + 1
    # One number is enough: a first corner with a slip in it must not pass for a title.
    first = next(index for index in range(after_header, len(rows)) if numbers[index] > 0)

    cells = []
    for line, row in enumerate(rows[first:], start=first + 1):
        if not row:
            continue
        if names is None:
            pair = [cell for cell in row if cell]
        else:
            by_name = dict(zip(names, row, strict=False))
            pair = [by_name.get("x", ""), by_name.get("y", "")] if len(row) <= len(names) else row
        if len(pair) != 2:
            raise InputError(
                f"line {line}, {lines[line - 1][:60]!r}, is not one x and one y. With more "
                "columns, name x and y in a header; with decimal commas, separate by semicolons."
            )
        cells += [_Cell(line, text) for text in pair]
    return cells


def _named_columns(line: str, delimiter: str) -> list[str] | None:
    """The names in a header that has an x and a y, as in "Y", "x (mm)" or "pos_x"."""
    # NumPy writes its header as a comment; a spreadsheet may call its first column "#".
    line = re.sub(r"^#\s*(?=\w)", "", line).replace("#", "number")
    names = []
    for cell in _split(_UNIT.sub("", line).lower(), delimiter):
        axes = {"x", "y"}.intersection(re.split(r"[\W_]+", cell))
        names.append(axes.pop() if len(axes) == 1 else "")
    return names if names.count("x") == names.count("y") == 1 else None


def _check_numbers(cells: list[_Cell], delimiter: str) -> None:
    for line, text in cells:
        if not _NUMBER.fullmatch(text) or np.isinf(float(text.replace(",", "."))):
            raise InputError(
                f"line {line} has {text[:30]!r} for a coordinate. "
                "Write a plain number, with no unit and no thousands separator."
            )
    points, commas = ([cell for cell in cells if mark in cell.text] for mark in ".,")
    if points and commas:
        raise InputError(
            f"line {points[0].line} has {points[0].text} but line {commas[0].line} has "
            f"{commas[0].text}. Use one decimal mark, and no thousands separator."
        )
    # Those who separate columns by semicolons group their thousands by points. So may those whose
    # fractions, as in 1.707, are dwarfed by their whole numbers.
    whole = [abs(float(text)) for _, text in cells if text.lstrip("-+").isdigit()]
    dwarfed = whole and np.median(whole) > 10 * max((abs(float(t)) for _, t in points), default=0)
    suspects = commas or (points if delimiter == ";" or dwarfed else [])
    if 0 < len(suspects) < len(cells) and all(_MAYBE_THOUSANDS.fullmatch(t) for _, t in suspects):
        line, text = suspects[0]
        raise InputError(
            f"line {line} has {text}, which may be a fraction or thousands. "
            f"Write {text}0 or {re.sub('[.,]', '', text)}."
        )
