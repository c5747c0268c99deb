import numpy as np
import pytest

import petscnet
from petscnet.inputs import random_fields
from tests.oracle import Oracle, papers_source
from tests.ranks import on_ranks
from tests.support import final_state, read_fields, relative

LOADS = {"N": (15, 12), "loads": 3, "fluctuation": 1.5, "seed": 7, "ksp_rtol": 1e-12}


def log_normal(centres, deviation, *field):
    return random_fields.log_normal(random_fields.gaussian(centres, *field), deviation)


def three_loads():
    return final_state(**LOADS, max_steps=6)


@pytest.mark.parametrize("ranks", [1, 3])
def test_random_sinks_against_the_oracle(ranks):
    def source(k):
        def field(x, y):
            supply, sink = papers_source(x, y), log_normal((x[:1], y[:, :1]), 1.5, 0.05, 7, k)
            return supply - sink * supply.sum() / sink.sum()

        return field

    oracle = Oracle(N=(15, 12), source=tuple(map(source, range(3))))
    for _ in range(6):
        oracle.step()
    u, _, energies = on_ranks(ranks, three_loads)
    assert relative(u, oracle.u) < 1e-8
    assert energies[-1] == pytest.approx(oracle.energy(), rel=1e-8)


def test_the_sinks_have_the_stated_statistics_and_depend_on_position_alone():
    x = np.linspace(0, 4, 161)
    w = np.array([log_normal((x, x), 0.8, 0.05, 0, load) for load in range(20)])
    assert w.mean() == pytest.approx(1, rel=0.03)
    assert w.std() == pytest.approx(0.8, rel=0.05)
    one_length_apart = np.corrcoef(np.log(w[:, :, 2:]).ravel(), np.log(w[:, :, :-2]).ravel())[0, 1]
    assert one_length_apart == pytest.approx(np.exp(-0.5), abs=0.03)
    assert log_normal((x[::5], x[::2]), 0.8, 0.05, 0, 3) == pytest.approx(w[3, ::2, ::5])
    assert relative(log_normal((x, x), 0.8, 0.05, 1, 3), w[3]) > 0.5


def test_no_fluctuation_is_the_plain_run():
    assert np.array_equal(final_state(N=12, t_end=1, loads=5)[0], final_state(N=12, t_end=1)[0])


def test_the_patterns_survive_a_resume(tmp_path):
    petscnet.simulate(**LOADS, max_steps=3, output=tmp_path)
    petscnet.simulate(resume=True, max_steps=6, output=tmp_path)
    assert relative(read_fields(tmp_path / "final.h5")[0], three_loads()[0]) < 1e-10
