import re

import numpy as np
import pytest
from PIL import Image

import petscnet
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


@pytest.mark.slow
def test_the_plan_of_a_large_run(preview):
    said = preview("-preset fast -N 2048 -dim 3 -ranks 4096")
    assert "16×16×16, in blocks of 2,097,152 cells" in said and "balance: 100%" in said
    assert number_after("a snapshot", said) == 7 * 8 * 2048**3 / 2**30 and "64-bit" in said
    assert 1 < number_after("memory: about", said) < 2
    said = preview("-preset fast -N 16384 -ranks 512 -snapshot_content modulus -snapshot_coarsen 4")
    assert "a snapshot 64 MiB" in said and "32-bit" in said
    assert "64-bit" in preview("-N 16384 -ranks 512")  # GAMG's matrix has 2.4 billion entries


@pytest.mark.parametrize(("ranks", "reason"), [("0", "-ranks"), ("1009", "cannot be split")])
def test_ranks_that_cannot_be(preview, ranks, reason):
    with pytest.raises(InputError, match=reason):
        preview(f"-N 100 -ranks {ranks}")


@pytest.mark.parametrize(
    "options",
    [
        "-preset geometric -snapshot_content modulus",
        "-preset fast -fluctuation_model gaussian -fluctuation 2 -loads 8 -snapshot_coarsen 2",
    ],
)
def test_the_planned_files_are_the_written_ones(preview, options, tmp_path):
    options += " -N 700 -domain 1.5-x-y -inlet 0.1,0.1 -max_steps 1"
    said = preview(f"{options} -ranks 1")
    petscnet.simulate(*options.split(), output="run")
    for kind, name in {"snapshot": "snapshots/000000000.h5", "checkpoint": "checkpoint.h5"}.items():
        size = (tmp_path / "run" / name).stat().st_size / 2**20
        assert number_after(f"a {kind}", said) == pytest.approx(size, abs=1, rel=0.04)
