"""A study's result, and its files: a table as CSV and Markdown, a figure as PNG and PDF."""

import csv
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from petscnet.store.atomic import replacing, write_text
from petscnet.studies.support.cells import as_cell

Row = dict[str, Any]

_MOST_PADDING = 32
_SCREEN_DPI, _PRINT_DPI = 130, 300
_COLOURS = 256  # a palette makes the PNG several times smaller, and the colour maps stay smooth


@dataclass(frozen=True)
class Report:
    rows: Sequence[Row]  # all with the same keys; None is an empty cell
    draw: Callable[[], Figure]  # called on one rank only
    beside: Mapping[str, Sequence[Row]] = field(default_factory=dict)  # saved as NAME_KEY.csv
    shown: Sequence[Sequence[Row]] = ()  # the tables to read, if not `rows` alone

    def save(self, stem: Path, caption: str) -> None:
        write_text(stem.with_suffix(".csv"), _as_csv(self.rows))
        for key, rows in self.beside.items():
            write_text(stem.with_name(f"{stem.name}_{key}.csv"), _as_csv(rows))
        write_text(stem.with_suffix(".md"), f"{caption}\n\n{self.as_markdown()}")
        figure = self.draw()
        with replacing(stem.with_suffix(".pdf")) as partial:
            figure.savefig(partial, format="pdf", dpi=_PRINT_DPI, bbox_inches="tight")
        save_small_png(figure, stem.with_suffix(".png"))

    def as_markdown(self) -> str:
        return "\n".join(map(_as_markdown, self.shown or [self.rows]))


def _as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: as_cell(name, value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def _as_markdown(rows: Sequence[Row]) -> str:
    """For reading: four digits, and without the runs' folders."""
    names = [name for name in rows[0] if name != "run"]
    lines = [names, *([_cell(row[name]) for name in names] for row in rows)]
    widths = [min(max(map(len, column)), _MOST_PADDING) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value).replace("|", r"\|")


def save_small_png(figure: Figure, path: Path) -> None:
    pixels = io.BytesIO()
    figure.savefig(pixels, format="png", dpi=_SCREEN_DPI, bbox_inches="tight")
    with Image.open(pixels) as image, replacing(path) as partial:
        # Unlike the median cut, this keeps rare colours: a thin curve's, or a vein's core.
        reduced = image.convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2)
        reduced.save(partial, format="png", optimize=True)
