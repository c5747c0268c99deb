"""The way of docs/leaf.md, from a photograph to its veins."""

import numpy as np
import pytest

import petscnet
from tests.inputs.photos.camera import photograph
from tests.support import command, final_state, read_summary, relative


def test_millimetres_give_the_same_veins(tmp_path, capsys):
    photo = photograph(1, "green", "white", extras=[], width=320).save(tmp_path)
    short = {"preset": "leaf", "domain": photo, "N": 150, "t_end": 1.5}
    plain, *_ = final_state(**short, dt=0.001)
    scaled, *_ = final_state(**short, dt=0.001, size=80, D=0.56, c=0.225)
    assert relative(scaled, plain) < 1e-3
    assert "unit square" not in capsys.readouterr().err
    final_state(**short, size=80, max_steps=0)
    assert "-D, -c. Give them in your own units" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_photograph_grows_resolved_branches_from_one_inlet(tmp_path, seed):
    photo = photograph(seed, "green", extras=["shadow", "ruler"]).save(tmp_path)
    words = ["-preset", "leaf", "-domain", photo, "-output", tmp_path / "mine"]
    assert "too thin" not in command(*words, ranks=2, timeout=600).stderr
    assert read_summary(tmp_path / "mine")["cells_per_vein"] > 4
    veins = petscnet.measure_network(tmp_path / "mine", threshold=0.01)
    assert veins["loops"] == 0 and veins["tips"] >= 20
    assert np.shape(veins["inlets"]) == (1, 2)
