import csv

import pytest
from PIL import Image

from petscnet.cli.study import main


@pytest.fixture
def output(tmp_path):
    return tmp_path / "results"


@pytest.fixture
def table(output):
    """Reads a study's CSV file into rows, with numbers where it has them."""

    def parse(text):
        try:
            return float(text)
        except ValueError:
            return text or None

    def read(name):
        with open(output / f"{name}.csv", encoding="utf-8") as file:
            return [{key: parse(text) for key, text in row.items()} for row in csv.DictReader(file)]

    return read


@pytest.fixture
def study(output, table):
    """Runs a study in this process, checks its files, and returns its table."""

    def run(line, *words):
        name, *options = line.split()
        assert main([name, "-output", str(output), *options, *map(str, words)]) == 0
        rows = table(name)
        assert (output / f"{name}.md").read_text("utf-8").count("\n| ") == len(rows) + 2
        assert (output / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        with Image.open(output / f"{name}.png") as image:
            assert len(image.getcolors()) > 20
        return rows

    return run
