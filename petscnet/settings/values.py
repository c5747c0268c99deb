"""Parsers for the kinds of value that options take. Each raises ValueError with the cause."""

import inspect
import itertools
import math
import os
import re
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from petscnet.settings.expressions import mentions, parse_expression, standard_exponents

# An expression or a file's absolute path; from Python also an array or a function of (x, y[, z]).
Field = str | Path | np.ndarray | Callable[..., Any]
# Points and the word "stalk" as text, with ; between them; or a field that marks them.
Inlets = Field
Parser = Callable[[Any], Any]

FIELDS_SUFFIXES = (".h5", ".hdf5")
POLYGON_SUFFIXES = (".csv", ".tsv", ".txt")
DRAWING_SUFFIXES = (".svg", ".roi", ".zip")
SURFACE_SUFFIXES = (".stl", ".obj", ".ply")
VOLUME_SUFFIXES = (".nii", ".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd", ".dcm")
IMAGE_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".pbm", ".pgm", ".ppm"),
    *(".heic", ".heif"),
)
_FILE_SUFFIXES = (
    *(".npy", *FIELDS_SUFFIXES, *POLYGON_SUFFIXES, *DRAWING_SUFFIXES, *IMAGE_SUFFIXES),
    *(*SURFACE_SUFFIXES, *VOLUME_SUFFIXES),
)
NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_DECIMAL_COMMA = "Write decimals with a point, not a comma"


def real(value: Any) -> float:
    text = str(value).strip()
    if not NUMBER.fullmatch(text):
        if NUMBER.fullmatch(text.replace(",", ".")):
            raise ValueError(f"it is not a number. {_DECIMAL_COMMA}")
        if not text.isascii():
            raise ValueError("it is not a number. Retype it with plain digits and hyphens")
        raise ValueError("it is not a number")
    result = float(standard_exponents(text))
    if not math.isfinite(result):
        raise ValueError("it is too large a number")
    return result


def positive(value: Any) -> float:
    if (result := real(value)) <= 0:
        raise ValueError("it must be above 0")
    return result


def non_negative(value: Any) -> float:
    if (result := real(value)) < 0:
        raise ValueError("it must be 0 or more")
    return result


def moderate(parse: Parser, least: float = 0.0) -> Parser:
    """For quantities whose squares and ratios must stay within floating point."""

    def parse_moderate(value: Any) -> float:
        if not least <= (result := parse(value)) <= 1e30:
            raise ValueError(f"it must lie between {least:g} and 1e30; choose other units")
        return result

    return parse_moderate


def at_most(parse: Parser, most: float, hint: str) -> Parser:
    def parse_bounded(value: Any) -> float:
        if (result := parse(value)) > most:
            raise ValueError(f"it must be at most {most:g}; {hint}")
        return result

    return parse_bounded


def whole(least: int, most: int = 2**53) -> Parser:
    def parse(value: Any) -> int:
        if not (result := real(value)).is_integer() or result < least:
            raise ValueError(f"it must be a whole number, {least} or more")
        if result > most:
            raise ValueError(f"it must be at most {most}")
        return int(result)

    return parse


def sides(parse_one: Parser) -> Parser:
    """One number stands for all directions, however many the run turns out to have."""

    def parse(value: Any) -> tuple[Any, ...]:
        parts = list(value) if np.ndim(value) == 1 else str(value).split(",")
        if len(parts) not in (1, 2, 3):
            raise ValueError("it takes one number, or two or three with commas between")
        return tuple(map(parse_one, parts))

    return parse


def choice(*names: str) -> Parser:
    def parse(value: Any) -> str:
        if str(value).lower() not in names:
            raise ValueError(f"choose one of {', '.join(names)}")
        return str(value).lower()

    return parse


def turn(value: Any) -> float | str:
    if str(value).strip().lower() == "upright":
        return "upright"
    try:
        return real(value)
    except ValueError as error:
        raise ValueError(f"it takes degrees or the word upright, and {error}") from None


def frame(value: Any) -> float | str:
    if str(value).strip().lower() == "file":
        return "file"
    try:
        return moderate(positive, 1e-30)(value)
    except ValueError as error:
        raise ValueError(f"it takes a length or the word file, and {error}") from None


def labels(value: Any) -> tuple[int, ...]:
    parts = list(value) if np.ndim(value) == 1 else str(value).split(",")
    try:
        return tuple(sorted({whole(0)(part) for part in parts or [""]}))
    except ValueError:
        raise ValueError("it takes whole numbers, 0 or more, with commas between") from None


def switch(value: Any) -> bool:
    text = str(value).lower()
    if text in ("", "1", "true", "yes", "on"):
        return True
    if text in ("0", "false", "no", "off"):
        return False
    raise ValueError("it takes no value, or true or false")


def duration(value: Any) -> float:
    """Seconds, M:S, H:M:S, or Slurm's D-H, D-H:M and D-H:M:S."""
    text = str(value).strip()
    if NUMBER.fullmatch(text):
        return non_negative(text)
    match = re.fullmatch(r"(?:(\d{1,9})-)?(\d{1,9}(?::\d{1,9}){0,2})", text)
    if not match:
        raise ValueError("write it as seconds, M:S, H:M:S or D-H:M:S")
    parts = [int(part) for part in match[2].split(":")]
    padding = [0] * (3 - len(parts))
    hours, minutes, seconds = parts + padding if match[1] else padding + parts
    return float(((int(match[1] or 0) * 24 + hours) * 60 + minutes) * 60 + seconds)


def path(value: Any) -> Path:
    text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    if not text or re.search(r"[\0\n\r]", text):
        raise ValueError("it is not a usable path")
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        raise ValueError("this locale cannot name that path. Set PYTHONUTF8=1") from None
    return Path(os.path.abspath(os.path.expanduser(text)))


def hints(value: Any) -> tuple[tuple[str, str], ...]:
    pairs = [part.partition("=") for part in str(value).split(",")]
    if not all(key and setting for key, _, setting in pairs):
        raise ValueError("write it as key=value,key=value")
    return tuple((key, setting) for key, _, setting in pairs)


def field(value: Any) -> Field:
    parts = fields(value)
    if len(parts) != 1:
        raise ValueError(f"it takes one field, not {len(parts)}. {_DECIMAL_COMMA}")
    return parts[0]


def fields(value: Any) -> tuple[Field, ...]:
    if any(map(varies, parts := any_fields(value))):
        raise ValueError("only -source may depend on the time t")
    return parts


def varies(field: Field | None) -> bool:
    """Whether it has the time t. A function's t with a default is the function's own business."""
    if isinstance(field, str):
        return mentions(field, "t")
    t = time_parameter(field)
    return t is not None and t.default is t.empty


def time_parameter(field: Field | None) -> inspect.Parameter | None:
    """A parameter named t, beyond the two that take x and y."""
    try:
        parameters = inspect.signature(field).parameters.values() if callable(field) else ()
    except (TypeError, ValueError):  # a compiled function may have no signature
        return None
    found = (p for k, p in enumerate(parameters) if k > 1 or p.kind == p.KEYWORD_ONLY)
    return next((each for each in found if each.name == "t"), None)


def any_fields(value: Any) -> tuple[Field, ...]:
    if isinstance(value, str):
        parts: list[Any] = _split_list(value)
    elif isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.ndim in (1, 4)  # `Settings` looks at one of three
    ):
        parts = list(value)
    else:
        parts = [value]
    if not parts:
        raise ValueError("it names no field")
    return tuple(map(_one_field, parts))


def sources(value: Any) -> tuple[Field, ...]:
    parts = any_fields(value)
    if len(parts) > 1 and isinstance(value, str) and re.search(r"\d,\d", value):
        texts = [part if isinstance(part, str) else "" for part in parts]
        if any(re.fullmatch(r"[-+]?\d+", text) for text in texts):
            raise ValueError(f"a constant is no load case. {_DECIMAL_COMMA}")
    return parts


def inlets(value: Any) -> Inlets:
    if (
        isinstance(value, list | tuple)
        or np.ndim(value) == 1
        or np.shape(value)[1:] in ((2,), (3,))
    ):
        parts = [value] if isinstance(value[0] if len(value) else "", Real) else value
        value = ";".join(part if isinstance(part, str) else as_text(list(part)) for part in parts)
    if not isinstance(value, str) or _names_file(value) or (value != "stalk" and _is_folder(value)):
        return field(value)
    return ";".join(as_text(point) for point in inlet_points(value))


def inlet_points(text: str) -> list[str | tuple[float, ...]]:
    points: list[str | tuple[float, ...]] = []
    for part in text.removesuffix(";").split(";"):
        numbers = part.strip().strip("()").split(",")
        if part.strip().lower() == "stalk":
            points.append("stalk")
        elif len(numbers) in (2, 3) and all(NUMBER.fullmatch(each.strip()) for each in numbers):
            points.append(tuple(map(real, numbers)))
        else:
            raise ValueError(
                "it takes x,y, x,y,z or the word stalk, with ; between several, or an image that "
                f"marks the inlets. {_DECIMAL_COMMA}"
            )
    return points


def number_across_comma(text: str) -> str | None:
    """The first pair such as 1,5 whose comma is taken to separate two fields."""
    for left, right in itertools.pairwise(_split_list(text)):
        whole_part, fraction = re.search(r"(?<![\w.])\d+$", left), re.match(r"\d+(?![\d.])", right)
        if whole_part and fraction and f"{left},{right}" in text and not _names_file(right):
            return f"{whole_part[0]},{fraction[0]}"
    return None


def _one_field(value: Any) -> Field:
    if callable(value) or (isinstance(value, np.ndarray) and value.ndim > 0):
        return value
    if isinstance(value, os.PathLike) or _names_file(str(value)):
        return path(value)
    try:
        parse_expression(str(value))
    except ValueError:
        if _is_folder(str(value)):
            return path(value)
        if os.path.isfile(str(value)) or re.search(r"\.[A-Za-z]\w*$", str(value)):
            raise ValueError(
                "it seems to name a file, of a type that petscnet does not read. It reads "
                f"{', '.join(_FILE_SUFFIXES)}"
            ) from None
        raise
    return " ".join(str(value).split())


def _names_file(text: str) -> bool:
    return text.rstrip().lower().endswith(_FILE_SUFFIXES)


def _is_folder(text: str) -> bool:
    """It may hold a DICOM series."""
    return os.path.isdir(os.path.expanduser(text))


def has_parts(scan: Path) -> bool:
    """Whether its voxels lie in other files than the one that is named."""
    return scan.suffix.lower() in (".nhdr", ".mhd", ".dcm") or os.path.isdir(scan)


def _split_list(text: str) -> list[str]:
    """Split at commas, but not within brackets, or within a path that starts with / ./ ../ or ~."""
    parts, start, depth = [], 0, 0
    for mark in re.finditer(r"[(),]", text):
        depth += {"(": 1, ")": -1, ",": 0}[mark[0]]
        if mark[0] != ",":
            continue
        part = text[start : mark.start()].strip()
        if _names_file(part) or (depth <= 0 and not part.startswith(("/", "./", "../", "~"))):
            parts.append(part)
            start, depth = mark.end(), 0
    return [*parts, text[start:].strip()]


def as_text(value: Any) -> str:
    """The text that parses back to `value`."""
    if isinstance(value, tuple | list):
        return ",".join(map(as_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
