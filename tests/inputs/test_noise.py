import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import petscnet
from petscnet.inputs.random_fields import NOISE, NUDGE, gaussian
from tests.ranks import on_ranks
from tests.support import final_state, read_fields, relative


def log_start(N=(45, 30), **options):
    """a·g, from the start of the tensor model."""
    return np.log(final_state(N=N, t_end=0, preset="geometric", **options)[0][0])


def test_mean_variance_correlation_and_tails_are_those_of_a_gaussian_field():
    points = np.arange(200) * 0.05
    g = np.array([gaussian((points, points), 0.1, seed, NOISE) for seed in range(30)])
    assert abs(g.mean()) < 0.02 and g.var() == pytest.approx(1, abs=0.03)
    assert np.mean(g**4) == pytest.approx(3, abs=0.15)
    for j, i in [(0, 1), (2, 0), (2, 2), (0, 8)]:
        correlation = np.mean(g[:, j:, i:] * g[:, : 200 - j, : 200 - i])
        assert correlation == pytest.approx(np.exp(-(i * i + j * j) / 8), abs=0.03)


def test_the_noise_the_nudge_the_loads_and_other_seeds_are_independent():
    points = np.arange(200) * 0.1
    streams = [(0, NOISE), (0, NUDGE), (0, 0), (0, 1), (1, NOISE)]
    fields = [gaussian((points, points), 0.1, *each).ravel() for each in streams]
    assert np.abs(np.corrcoef(fields) - np.eye(len(fields))).max() < 0.05


@settings(max_examples=10)
@given(st.integers(4, 12), st.integers(4, 12), st.integers(0, 2**32 - 1))
def test_it_is_one_field_on_every_grid(nx, ny, seed):
    """Every third centre of a grid three times as fine is a centre of the coarse one."""
    common = {"noise": 0.3, "seed": seed, "size": (2, 1)}
    coarse, fine = log_start((nx, ny), **common), log_start((3 * nx, 3 * ny), **common)
    assert relative(fine[1::3, 1::3], coarse) < 1e-10


def noisy_start():
    return log_start(noise=0.05, seed=3)


@pytest.mark.parametrize("ranks", [3, 4])
def test_it_is_one_field_on_every_rank_count(ranks):
    assert relative(on_ranks(ranks, noisy_start), noisy_start()) < 1e-12


def test_it_multiplies_the_conductivity_of_any_start():
    g = gaussian(((np.arange(45) + 0.5) * 2 / 45, (np.arange(30) + 0.5) / 30), 0.06, 0, NOISE)
    common = {"N": (45, 30), "size": (2, 1), "t_end": 0, "noise": 0.2}
    C = final_state(initial="2,1,3", **common)[0]
    m = final_state(initial="2,-1", model="vector", **common)[0]
    assert relative(C, np.multiply.outer([2, 1, 3], np.exp(0.2 * g))) < 1e-12
    assert relative(m, np.multiply.outer([2, -1], np.exp(0.1 * g))) < 1e-12


def test_a_resume_does_not_apply_it_again(tmp_path):
    common = {"N": 16, "noise": 0.3, "noise_length": 0.2, "t_end": 0.5, "ksp_rtol": 1e-12}
    petscnet.simulate(**common, max_steps=3, output=tmp_path)
    petscnet.simulate(resume=True, output=tmp_path)
    assert relative(read_fields(tmp_path / "final.h5")[0], final_state(**common)[0]) < 1e-9


@pytest.mark.parametrize(
    ("options", "says", "warns"),
    [
        ({}, True, False),
        ({"gamma": 1}, False, False),
        ({"noise": 0.05, "noise_length": 0.125}, False, False),
        ({"noise": 0.05, "noise_length": 0.12}, False, True),
    ],
)
def test_what_a_run_says_of_its_noise(options, says, warns, capsys):
    petscnet.simulate(N=16, t_end=0, **options)
    said = capsys.readouterr()
    assert said.out.count("the grid may pick") == says
    assert ("-noise_length" in said.err) == warns


@pytest.mark.parametrize("options", [{"noise": -0.1}, {"noise": 50}, {"noise_length": 0}])
def test_bad_noise_is_refused(options, tmp_path):
    with pytest.raises(petscnet.InputError, match="-noise"):
        petscnet.simulate(N=8, output=tmp_path / "run", **options)
    assert not list(tmp_path.iterdir())
