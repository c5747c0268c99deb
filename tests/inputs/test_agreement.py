"""An input means the same on any rank count, or is refused."""

import warnings

import numpy as np
import pytest
from mpi4py import MPI

import petscnet
from tests.ranks import on_ranks
from tests.support import slow

RUN = {"N": (13, 11), "max_steps": 2, "ksp_rtol": 1e-12, "preset": "geometric", "quiet": True}
RAMP = np.linspace(0.1, 1, 143).reshape(11, 13)


def bump(x, y, centre=0.3):
    return np.exp(-20 * ((x - centre) ** 2 + (y - 0.2) ** 2))


def in_place(s):
    s **= -0.5
    return s


def sound():
    return [
        {"source": bump, "domain": lambda x, y: 1.5 - x - y, "r": RAMP},
        {"source": lambda x, y: bump(x, y).astype(np.float32)},
        {"source": lambda x, y: np.ma.array(bump(x, y), mask=x > 0.8), "domain": "0.7-x"},
        {"source": lambda x, y: bump(x, y) / MPI.COMM_WORLD.allreduce(bump(x, y).sum())},
        {"cost": lambda s: 2 * np.sqrt(s), "cost_derivative": in_place},
        {"quiet": MPI.COMM_WORLD.rank > 0},
    ]


def unsound():
    return [
        {"source": lambda x, y: bump(x, y) / bump(x, y).sum()},
        {"source": lambda x, y: np.gradient(bump(x, y))[0] + np.gradient(bump(x, y))[1]},
        {"domain": lambda x, y: 1.2 * (x + y).mean() + 0.3 - x * y},
        {"r": lambda x, y: 1 + np.random.default_rng().random(x.shape)},
        {"initial": (1, 0, lambda x, y: 1 + np.random.default_rng(0).random(x.shape))},
        {"cost": lambda s: s / s.mean()},
        {"cost": np.sqrt, "cost_derivative": lambda s: np.random.default_rng().random(s.shape)},
    ]


def discordant(folder):
    is_last = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
    spot = RAMP.copy()
    spot[0, 0] += is_last
    return [
        {"source": lambda x, y: x + is_last * (x + y < 0.1)},
        {"r": spot},
        {"cost": lambda s: (1 + is_last) * s},
        {"gamma": 0.7 + is_last / 10},
        {"pc_type": "jacobi"} if is_last else {},
        {"output": folder if is_last else None},
    ]


def outcomes(cases, *arguments):
    found = []
    for options in globals()[cases](*arguments):
        try:
            found.append(petscnet.simulate(**RUN | options)["energy"])
        except petscnet.InputError as error:
            found.append(str(error))
    return found


def all_outcomes(folder):
    return outcomes("sound"), outcomes("unsound"), outcomes("discordant", folder)


@pytest.mark.parametrize("ranks", [slow(3), 4])
def test_in_parallel_an_input_gives_the_serial_run_or_is_refused(ranks, tmp_path):
    accepted, by_block, by_rank = on_ranks(ranks, all_outcomes, tmp_path / "run")
    assert accepted == pytest.approx(outcomes("sound"), rel=1e-9)
    assert ["gives other values on another" in str(each) for each in by_block] == [True] * 7
    causes = ["-source differs", "array differs", "cost= gives", "-gamma is", "-pc_type", "-output"]
    for cause, message in zip(causes, by_rank, strict=True):
        assert cause in str(message)


@pytest.mark.parametrize("options", unsound())
def test_one_rank_warns_of_what_more_would_refuse(options, capsys):
    petscnet.simulate(**RUN | options)
    assert "on another number of ranks" in capsys.readouterr().err


def test_a_function_of_each_point_gets_no_warning(capsys):
    with warnings.catch_warnings(action="error"):
        for options in sound()[:3]:
            petscnet.simulate(**RUN | options)
    assert capsys.readouterr().err == ""


def test_a_derivative_may_work_in_place():
    assert outcomes("sound")[4] == pytest.approx(
        petscnet.simulate(**RUN, cost=lambda s: 2 * np.sqrt(s))["energy"], rel=1e-8
    )


def test_the_checks_leave_a_serial_runs_random_numbers_alone():
    drawn, expected = np.random.default_rng(0), np.random.default_rng(0).random((2, 11, 13))
    start = [lambda x, y: drawn.random(x.shape)] * 2
    with petscnet.Simulation(**RUN, model="vector", initial=start) as run:
        assert np.array_equal([run.fields["m1"], run.fields["m2"]], expected)
