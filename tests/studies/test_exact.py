import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import petscnet
from petscnet.cli.study import main
from petscnet.studies.exact import DEFAULTS
from petscnet.studies.exact_solutions import CASES, steady_modulus
from tests.support import relative

# α(1 + 1/γ)∫s^γ at γ = 1, 1.5 and 2, worked out apart from the package.
ENERGIES = {
    "rectangles": [1 / 4],
    "disc": [0.434393, 0.223935, 0.147169],
    "ball": [0.187802, 0.081703, 0.048322],
}


@pytest.mark.parametrize("name", ENERGIES)
def test_the_exact_energies(name):
    found = [CASES[name].energy(gamma) for gamma in CASES[name].gammas]
    assert found == pytest.approx(ENERGIES[name], abs=6e-7)


@given(st.floats(1e-3, 10), st.floats(1, 3), st.floats(0, 2))
def test_the_steady_modulus_has_the_least_energy(q, gamma, r):
    s = steady_modulus(np.array(q), gamma, r) + np.array([0, 1e-4, -1e-4])
    s = s.clip(1e-300)
    energy = q**2 / (r + s) + s**gamma / gamma
    assert energy[0] <= energy.min() * (1 + 1e-14)


def errors(name, model, gamma, N):
    case = CASES[name]
    options = DEFAULTS | case.options(N) | {"model": model, "gamma": gamma, "t_end": 15}
    with petscnet.Simulation(preset="fast", quiet=True, **options) as run:
        run.run()
        h = np.divide(options["size"], run.modulus.shape[::-1])
        centres = (np.indices(run.modulus.shape)[::-1].T + 0.5) * h
        exact = case.modulus(gamma, *centres.T)
        return np.array([abs(run.energy / case.energy(gamma) - 1), relative(run.modulus, exact)])


@pytest.mark.parametrize("model", ["scalar", "tensor"])
@pytest.mark.parametrize(
    ("name", "gamma", "grids", "orders", "most"),
    [
        ("line", 2, (32, 64), (1.9, 1.9), (1e-3, 1e-3)),
        ("rectangles", 1, (16, 32), (1.8, 0.9), (3e-3, 0.08)),  # γ = 1 leaves a zigzag
        ("disc", 1.5, (16, 32), (1, 0.8), (0.01, 0.04)),  # the wall is a staircase
        ("ball", 1.5, (8, 16), (1.4, 1), (0.05, 0.08)),
    ],
)
def test_runs_converge_to_the_exact_states(model, name, gamma, grids, orders, most):
    coarse, fine = (errors(name, model, gamma, N) for N in grids)
    assert np.all(np.log2(coarse / fine) > orders), (coarse, fine)
    assert np.all(fine < most)


@pytest.mark.slow
def test_the_study_tabulates_each_grid(output, table, capsys):
    words = ["exact", "-output", str(output), "-N", "32", "-gamma", "2", "-model", "scalar"]
    assert main(words) == 0
    rows = [row for row in table("exact") if row["case"] == "disc"]
    assert [row["N"] for row in rows] == [8, 16, 32]
    assert rows[-1]["energy"] == pytest.approx(ENERGIES["disc"][2], rel=0.01)
    assert rows[-1]["modulus_error"] < 0.03
    ball = [row for row in table("exact") if row["case"] == "ball"]
    assert [row["N"] for row in ball] == [4, 8, 16]
    assert ball[-1]["energy"] == pytest.approx(ENERGIES["ball"][2], rel=0.05)
    order = math.log(rows[0]["energy_error"] / rows[-1]["energy_error"], 4)
    assert f"| {order:.1f} " in (output / "exact.md").read_text("utf-8")
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["-N 50", "-N 32,64", "-model vector", "-gamma 0.5", "-D 0.1"])
def test_what_has_no_exact_state_is_refused(output, flag):
    with pytest.raises(petscnet.InputError, match=flag.split()[0]):
        main(["exact", "-output", str(output), *flag.split()])
    assert not output.exists()
