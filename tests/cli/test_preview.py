import re

import numpy as np
import pytest
from PIL import Image

from petscnet.cli.preview import main
from petscnet.runtime.errors import InputError


@pytest.fixture
def preview(tmp_path, monkeypatch, capsys):
    def run(options):
        main([*options.split(), "-output", "look"])
        return "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    return run


def places_of(colour):
    """The rows and columns of the pixels of that colour, above the legend."""
    pixels = np.asarray(Image.open("look/preview.png").convert("RGB"), int)[:-60]
    return np.nonzero(abs(pixels - colour).max(axis=-1) < 30)


def number_after(words, text):
    return float(re.search(rf"{words} ([\d.,]*\d)", text)[1].replace(",", ""))


def test_a_leaf_is_measured_and_drawn_upright(preview):
    y, x = np.mgrid[:400, :400] + 0.5
    leaf = (np.hypot(x - 200, y - 150) < 120) | ((abs(x - 200) < 8) & (abs(y - 300) < 80))
    Image.fromarray(~leaf).save("$a_{葉$.png")
    said = preview("-domain $a_{葉$.png -inlet stalk -inflow 0.25 -N 200")
    assert number_after("area:", said) == pytest.approx(leaf.mean(), rel=0.01)
    assert number_after("inflow:", said) == 0.25
    assert number_after("narrowest part: about", said) == 8
    assert "MiB" in said
    outline, inlet = places_of((255, 0, 212)), places_of((255, 42, 0))
    assert inlet[0].mean() == pytest.approx(outline[0].max(), abs=25)
    assert inlet[1].mean() == pytest.approx(outline[1].mean(), abs=5)


def test_a_huge_grid_is_described_from_a_small_one(preview):
    said = preview("-N 1e6 -domain 0.05-abs(y-0.5) -inlet 0,0.5")
    assert number_after("narrowest part: about", said) == pytest.approx(1e5, rel=0.02)
    assert number_after("memory: about", said) > 1e5


def test_the_pieces_of_an_ambiguous_picture_are_drawn(preview):
    page = np.ones((100, 200), bool)
    page[20:80, 20:80] = page[25:80, 120:175] = False
    Image.fromarray(page).save("two.png")
    assert "-domain_piece" in preview("-domain two.png -N 50")
    assert np.ptp(places_of((255, 176, 0))[1]) > 500
    said = preview("-domain two.png -N 200 -domain_piece 2 -source x")
    assert number_after("area:", said) == pytest.approx(55**2 / 200**2, rel=0.001)


def test_a_refusal_comes_with_what_could_be_drawn(preview, tmp_path):
    with pytest.raises(InputError, match="cannot read it"):
        preview("-domain missing.png")
    assert not (tmp_path / "look").exists()
    with pytest.raises(InputError, match="Move it inside"):
        preview("-N 20 -domain x-0.5 -inlet 0.1,0.1")
    assert places_of((255, 0, 212))[0].size
