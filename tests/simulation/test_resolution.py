import re

import pytest

import petscnet
from tests.support import command, read_summary


@pytest.mark.parametrize("width", [0.03, 0.1])
def test_the_figure_is_a_gaussian_veins_width_at_half_its_height(width):
    vein = f"2^(-(2*(0.6*x+0.8*y-0.7)/{width})^2)"
    summary = petscnet.simulate(N=200, t_end=0, initial=(vein, 0, 0), preset="geometric")
    assert summary["cells_per_vein"] == pytest.approx(200 * width, rel=0.02)


def test_a_uniform_field_has_no_veins_whatever_it_does_at_the_wall(capsys):
    assert petscnet.simulate(N=8, t_end=0)["cells_per_vein"] is None
    assert petscnet.simulate(N=8, t_end=0.5)["cells_per_vein"] > 10
    assert "too thin" not in capsys.readouterr().err


def test_the_papers_leaf_warns_once_on_a_coarse_grid(tmp_path):
    words = ["-preset", "test_d,geometric", "-N", 70, "-t_end", 5, "-output", tmp_path]
    (named,) = re.findall(r"too thin.* -N (\d+) would do", command(*words, ranks=3).stderr)
    assert 250 < int(named) < 700
    assert read_summary(tmp_path)["cells_per_vein"] < 1.5


@pytest.mark.parametrize("problem", [{"model": "vector"}, {"D": 0.04, "size": (1, 0.5)}])
def test_the_named_grid_does(problem, capsys):
    petscnet.simulate(preset="fast", N=24, tolerance=1e-2, **problem)
    (named,) = re.findall(r"-N ([\d,]+) would do", capsys.readouterr().err)
    summary = petscnet.simulate(preset="fast", N=named, tolerance=1e-2, **problem)
    assert "too thin" not in capsys.readouterr().err
    assert 3 < summary["cells_per_vein"] < 8


def test_no_grid_does_without_diffusion(capsys):
    petscnet.simulate(preset="fast", N=24, D=0, t_end=3, tolerance=1e-2)
    assert "at any -N; raise -D" in capsys.readouterr().err


@pytest.mark.slow
def test_the_papers_leaf_does_not_warn_on_a_fine_grid(capsys):
    assert petscnet.simulate(preset="test_d,geometric", N=500, t_end=6)["cells_per_vein"] > 6
    assert "too thin" not in capsys.readouterr().err
