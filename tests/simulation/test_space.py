"""Whole runs in three dimensions. tests/schemes holds their steps to the oracle."""

import json

import numpy as np
import pytest

import petscnet
from petscnet.models.symmetric import entries
from tests.ranks import on_ranks
from tests.support import command, final_state, read_fields, read_history, relative

ORGAN = {"preset": "organ", "N": (18, 17, 19), "D": 0.05, "noise_length": 0.15, "t_end": 2.5}


@pytest.mark.parametrize("plane", [(0, 1), (0, 2), (1, 2)])
@pytest.mark.parametrize(
    ("model", "scheme", "stencil"),
    [
        ("tensor", "adaptive", "symmetric"),
        ("tensor", "adi", "paper"),
        ("vector", "adaptive", "paper"),
        ("scalar", "adaptive", "symmetric"),
    ],
)
def test_a_flat_problem_gives_the_result_of_two_dimensions(plane, model, scheme, stencil):
    """The fixed steps are split in another way in 3D, which only diffusion would show."""
    common = {"model": model, "scheme": scheme, "stencil": stencil, "boundary": "neumann"}
    common |= {"preset": "geometric", "ksp_rtol": 1e-12, "dt": 0.002, "max_steps": 40, "r": 0.05}
    common |= {"D": 0.1 * (scheme == "adaptive")}
    source = "4*exp(-20*(({0}-0.3)^2+({1}-0.6)^2))"
    starts = {
        "tensor": {(0, 0): "1+{0}", (0, 1): "0.5*sin(4*{0}+{1})", (1, 1): "1+{1}^2"},
        "vector": {(0,): "cos(3*{0}+{1})", (1,): "0.5+{0}*{1}"},
        "scalar": {(): "1+{0}*{1}"},
    }[model]

    def run(axes, cells, components):
        names = ["xyz"[axis] for axis in axes]
        given = {tuple(axes[i] for i in key): text for key, text in starts.items()}
        initial = [given.get(key, "0").format(*names) for key in components]
        u, *rest = final_state(N=cells, source=source.format(*names), initial=initial, **common)
        return u[[components.index(key) for key in given]], *rest

    flat = run((0, 1), (10, 9), [*starts])
    cells = [4, 4, 4]
    cells[plane[0]], cells[plane[1]] = 10, 9
    components = {"tensor": entries(3), "vector": [(0,), (1,), (2,)], "scalar": [()]}[model]
    u, pressure, energies = run(plane, tuple(cells), [*components])
    across = sum(plane) - 4  # the third axis, counted from the end of [z, y, x]
    assert relative(np.moveaxis(u, across, 0), [flat[0]] * 4) < 1e-8
    assert relative(np.moveaxis(pressure, across, 0), [flat[1]] * 4) < 1e-8
    assert energies == pytest.approx(flat[2], rel=1e-8)


@pytest.mark.parametrize("model", ["tensor", "vector", "scalar"])
def test_the_energy_falls_and_c_stays_semidefinite(model):
    u, _, energies = final_state(**ORGAN, model=model)
    assert np.max(np.diff(energies) / energies[:-1]) <= 1e-9
    assert energies[-1] < 0.5 * energies[0]
    if model == "tensor":
        C = np.moveaxis(u[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]], (0, 1), (-2, -1))
        assert np.linalg.eigvalsh(C).min() > -1e-12


def early_organ():
    return final_state(**ORGAN | {"t_end": 1, "ksp_rtol": 1e-10})[0]


@pytest.mark.slow
def test_eight_ranks_with_balanced_blocks_give_the_same_field():
    assert relative(on_ranks(8, early_organ), early_organ()) < 1e-7


@pytest.fixture(scope="module")
def organ(tmp_path_factory):
    folder = tmp_path_factory.mktemp("organ")
    petscnet.simulate(**ORGAN, ksp_rtol=1e-9, output=folder)
    return folder


@pytest.mark.slow
def test_a_resume_on_other_ranks_gives_the_same_run(organ, tmp_path):
    petscnet.simulate(**ORGAN, ksp_rtol=1e-9, output=tmp_path, max_steps=30)
    command("-resume", "-output", tmp_path, "-da_processors_z", 3, ranks=3)
    (u, about), (whole, _) = (read_fields(each / "final.h5") for each in (tmp_path, organ))
    assert u.shape == (6, 19, 17, 18) and about["format_version"] == 2
    assert relative(u, whole) < 1e-5
    assert read_history(tmp_path)["dt"] == pytest.approx(read_history(organ)["dt"], rel=1e-4)


def test_verify(organ):
    found = petscnet.verify(organ, quiet=True)
    assert json.loads((organ / "verify.json").read_text()) == found
    assert found["sensitivity"] < found["grid"] and (organ / "verify.png").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dim": 3, "N": 8, "boundary": "equilibrium"}, "equilibrium is for two dimensions"),
        ({"N": (8, 8, 8), "size": (1, 2)}, "disagree on the dimension"),
        ({"N": 8, "source": "x*z"}, "-source has a z"),
        ({"dim": 3, "N": 8, "inlet": "0.5,0.5"}, "Give x,y,z"),
        ({"dim": 3, "N": 8, "initial": "1,0,1"}, "C11.*C33"),
        ({"dim": 3, "N": 8, "initial": "1,0,2,1,0,1"}, "not positive semidefinite"),
        ({"dim": 3, "N": 400, "memory_limit": 4}, r"needs about .* with \d+ ranks"),
        ({"dim": 3, "N": 10**7, "memory_limit": 0}, "-bit indices"),
    ],
)
def test_refusals(options, message, tmp_path):
    with pytest.raises(petscnet.InputError, match=message):
        petscnet.simulate(**options, output=tmp_path / "run")
    assert not (tmp_path / "run").exists()
