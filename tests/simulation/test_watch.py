import re

import numpy as np
import pytest

import petscnet
from petscnet.cli import preview
from petscnet.models import model_of
from petscnet.models.metabolism import metabolism_of
from petscnet.settings.options import Settings
from petscnet.simulation.stripes import stripe_free_spacing
from petscnet.studies.support.request import as_words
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


STRIPED = {
    "preset": "fast",
    "domain": "0.25-hypot(x-0.25,y-0.25)",
    "size": 0.5,
    "inlet": "0.25,0.03",
}
STRIPED |= {"c": 36, "r": 0.0015, "gamma": 0.6, "D": 0.016, "noise": 0.1, "noise_length": 0.03}
STRIPED |= {"loads": 8, "fluctuation": 6, "fluctuation_length": 0.02, "tolerance": 1e-3, "dt": 0.01}


@pytest.mark.slow
def test_stripes_are_seen_and_the_named_grid_has_none(tmp_path, capsys):
    summary = petscnet.simulate(**STRIPED, N=80, t_end=3)
    (named,) = re.findall(r"stripes and dots.* -N (\d+) would do", capsys.readouterr().err)
    assert summary["striped_share"] > 0.02 and summary["cells_per_vein"] > 4
    assert petscnet.simulate(**STRIPED, N=named, t_end=3)["striped_share"] < 0.005
    assert "stripes" not in capsys.readouterr().err
    preview.main([*as_words(STRIPED | {"N": 80}), "-output", str(tmp_path)])
    assert f"ruled out from -N {named};" in capsys.readouterr().out


def test_the_bound_on_stripes_is_the_costs_greatest_concavity():
    settings, s = Settings(), 2 * 1e-3 / (1 - 0.75)
    metabolism = metabolism_of(model := model_of(settings), settings, None, 0.005)
    low, middle, high = metabolism.cost(np.array([[0.99 * s, s, 1.01 * s], [0] * 3, [0] * 3]))
    expected = 2 * 0.01 / np.sqrt(-(low - 2 * middle + high) / (0.01 * s) ** 2)
    assert stripe_free_spacing(model, metabolism, 0.01, 0.005) == pytest.approx(expected, rel=1e-3)


def test_noise_on_another_runs_state_gets_a_warning(tmp_path, capsys):
    petscnet.simulate(N=8, t_end=0, output=tmp_path)
    petscnet.simulate(N=8, t_end=0, initial=tmp_path / "final.h5", noise=0.1, noise_length=0.3)
    assert "-noise is applied to -initial final.h5" in capsys.readouterr().err
