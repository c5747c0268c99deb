"""The scalar model in all that a model must work with. tests/schemes holds it to the oracle."""

import numpy as np
import pytest

import petscnet
from tests.ranks import on_ranks
from tests.support import command, final_state, read_fields, read_history, relative, slow

LEAF = {"model": "scalar", "N": 40, "domain": "0.49-hypot(x-0.4,y-0.4)", "D": 0.03, "t_end": 2}


def with_each_solver():
    solvers = ("gamg", "gamg_anisotropic", "geometric")
    return [final_state(**LEAF, preset=each, max_steps=5, ksp_rtol=1e-11)[0] for each in solvers]


def test_every_solver_and_rank_count_gives_the_same_field():
    first, *others = [*with_each_solver(), *on_ranks(3, with_each_solver)]
    assert all(relative(u, first) < 1e-8 for u in others)


def test_the_adaptive_scheme_is_second_order_and_descends():
    common = LEAF | {"preset": "fast", "t_end": 1.5}
    (exact, *_), *runs = (final_state(**common, tolerance=each) for each in (1e-6, 1e-3, 1e-4))
    loose, tight = (relative(u, exact) for u, _, _ in runs)
    assert 5 < loose / tight < 20
    for u, _, energies in runs:
        assert u.min() >= 0
        assert np.all(np.diff(energies) < 0)


@pytest.mark.parametrize("scheme", [slow("adi"), "adaptive"])
def test_a_run_resumes_on_other_ranks(scheme, tmp_path):
    options = LEAF | {"preset": "geometric", "scheme": scheme, "ksp_rtol": 1e-10, "quiet": True}
    petscnet.simulate(**options, output=tmp_path / "whole")
    petscnet.simulate(**options, output=tmp_path / "run", max_steps=20)
    command("-resume", "-output", tmp_path / "run", ranks=2)
    (resumed, about), (whole, _) = (
        read_fields(tmp_path / n / "final.h5") for n in ("run", "whole")
    )
    assert about["model"] == "scalar"
    assert relative(resumed, whole) < 1e-6
    assert read_history(tmp_path / "run")["time"][-1] == 2


def test_its_veins_are_drawn_and_measured(tmp_path):
    grown = LEAF | {"D": 0.02, "noise": 0.2, "t_end": 3, "snapshot_interval": 0}
    petscnet.simulate(preset="geometric", **grown, output=tmp_path)
    command("plot", tmp_path)
    assert (tmp_path / "flux.png").exists()
    assert petscnet.measure_network(tmp_path)["total_length"] > 0.5


def test_a_negative_start_is_refused():
    with pytest.raises(petscnet.InputError, match="It needs C ≥ 0"):
        petscnet.simulate(model="scalar", N=8, initial="x-0.5")
