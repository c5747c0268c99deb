"""Each study, small, shows what it is there to show."""

import itertools

import pytest

from tests.support import command, read_fields, read_history


def column(rows, name, **where):
    return [row[name] for row in rows if where.items() <= row.items()]


def falls(values):
    return len(values) > 1 and all(a > b for a, b in itertools.pairwise(values))


def final_fields(output, row):
    return read_fields(output / "runs" / row["run"] / "final.h5")[0]


@pytest.mark.slow
def test_accuracy_is_near_the_papers_for_the_vector_model(study):
    rows = study("accuracy -N 100")
    assert column(rows, "N", test="B") == [50, 100, 50, 100]
    for test in "AC":
        assert column(rows, "N", test=test) == [40, 80]
        printed = column(rows, "paper_error", test=test)
        assert column(rows, "error", test=test) == pytest.approx(printed, rel=0.15)
        assert column(rows, "order", test=test)[1] < 0
    assert len(set(column(rows, "error", test="B"))) == 4


@pytest.mark.slow
def test_leaf_loses_energy_and_grows_veins(study, output):
    rows = study("leaf -N 48 -t_end 5")
    assert column(rows, "model") == ["vector", "tensor"]
    for row in rows:
        assert row["energy"] < read_history(output / "runs" / row["run"])["energy"][0] / 20
    assert rows[1]["total_length"] > 0.5


@pytest.mark.slow
def test_less_diffusion_gives_sharper_veins(study, output):
    rows = study("diffusivity -N 32 -t_end 5")
    assert column(rows, "D") == [0.05, 0.01, 0.001] * 2
    peaks = [final_fields(output, row).max() for row in rows]
    assert peaks[0] < peaks[1] < peaks[2] and peaks[3] < peaks[4] < peaks[5]


@pytest.mark.slow
def test_a_smaller_exponent_gathers_the_conductivity(study, output):
    rows = study("exponent -N 32 -t_end 5 -model tensor")
    assert column(rows, "gamma") == [1, 0.75, 0.5]
    traces = [fields[0] + fields[2] for fields in (final_fields(output, row) for row in rows)]
    assert falls([trace.mean() / trace.max() for trace in traces])


@pytest.mark.slow
def test_regularization_nears_a_limit(study):
    rows = study("regularization -N 32 -t_end 1.5")
    assert column(rows, "epsilon") == [1e-2, 1e-3, 1e-4]
    largest, middle, least = column(rows, "distance")
    assert largest > 3 * middle > least == 0


@pytest.mark.slow
def test_the_models_part_under_mpiexec_as_on_one_rank(study, table, output):
    options = "discrepancy -N 25 -dt 0.01 -t_end 0.08"
    serial = study(options)
    command("study", *options.split(), "-output", output, "-overwrite", ranks=2)
    assert column(serial, "time") == [0.01, 0.02, 0.04, 0.08]
    assert column(serial, "paper") == [0.0348, 0.0538, 0.0697, 0.0982]
    assert falls(column(serial, "distance")[::-1])
    assert column(table("discrepancy"), "distance") == pytest.approx(column(serial, "distance"))


def test_the_tensor_follows_overrides_of_the_vector(study, output):
    study("discrepancy -N 8 -t_end 0.1 -alpha 0.3 -initial 1,2")
    stored = [path.read_text() for path in output.glob("runs/tensor*/options.opts")]
    assert sorted("-alpha 0.6\n" in text for text in stored) == [False, True]
    assert all("-initial 1.0,2.0,4.0\n" in text for text in stored)


@pytest.mark.slow
def test_no_diffusion_is_like_very_little(study):
    rows = study("zero_diffusivity -N 32 -t_end 2")
    standard, ridge, walls = column(rows, "distance")[1::2]
    assert 0 < standard < 1e-3 and 0 < ridge < 1e-3 < walls
    assert rows[0]["energy"] != pytest.approx(rows[2]["energy"], rel=1e-3)


@pytest.mark.slow
def test_starts_are_forgotten_only_above_gamma_one(study):
    rows = study("steady_states -N 32 -snapshot_interval 5")
    assert column(rows, "time") == [0, 5, 10, 15]
    for start in ("(5, 5)", "(f, f)"):
        above, below = (column(rows, f"γ = {gamma}, m⁰ = {start}") for gamma in (1.75, 0.75))
        assert falls(above)
        assert below[-1] > 0.5 > above[-1]


@pytest.mark.slow
def test_the_plain_leaf_is_a_tree_and_fluctuating_sinks_cost_more(study, table):
    """A leaf so young that so coarse a grid resolves its veins."""
    young = "-N 40 -growth 0.1+t/50 -t_end 3 -tolerance 2e-2 -loads 2 -inlet 0.5,0.02 -D 0.006"
    rows = study(f"loops {young} -vary fluctuation 8 0 -members 2")
    kinds = ["no growth"] * 2 + ["growth"] * 2 + ["finer grid", "tighter tolerance"]
    assert [row["case"] for row in rows] == kinds
    plain, fluctuating = rows[2:4]
    assert plain["loops"] == 0 < plain["tips"]
    assert fluctuating["energy"] > 1.05 * plain["energy"]
    energies = column(table("loops_members"), "energy", fluctuation=8, case="growth")
    assert fluctuating["energy"] == pytest.approx(sum(energies) / 2)
    assert fluctuating["energy_low"] < min(energies) < max(energies) < fluctuating["energy_high"]


@pytest.mark.slow
def test_turned_leaves_converge_only_with_noise(study):
    """Thick veins and a strong noise, for so coarse a grid."""
    rows = study("orientation -N 90 -D 0.04 -t_end 3 -tolerance 3e-3 -noise 0.2 -noise_length 0.07")
    for angle in (20, 45):
        noisy, plain = (column(rows, "distance", noise=a, angle=angle) for a in (0.2, 0))
        assert falls(noisy) and noisy[-1] < 0.1 < plain[-1]


def test_both_schemes_converge_in_time(study):
    rows = study("time_accuracy -N 16 -t_end 1 -vary dt 0.02 0.01 -vary tolerance 1e-2 1e-4")
    coarse, fine = column(rows, "error", scheme="adi")
    assert coarse / fine == pytest.approx(2, rel=0.15)
    loose, tight = column(rows, "error", scheme="adaptive")
    assert tight < min(loose, fine) / 3
    assert min(column(rows, "seconds")) > 0


def test_sweep_runs_every_combination(study):
    rows = study("sweep -t_end 0.5 -model vector -measures -vary n 8 12,8 -vary initial 1,1 2,2")
    assert [(row["N"], row["initial"]) for row in rows] == [
        *itertools.product([8, "12,8"], ["1,1", "2,2"])
    ]
    assert rows[1]["energy"] > rows[0]["energy"]
    assert None not in column(rows, "length_per_area")


@pytest.mark.slow
def test_sweep_goes_on_after_a_failure_under_mpiexec(output, table):
    words = ["-N", 16, "-t_end", 0.2, "-vary", "ksp_max_it", 0, 100, "-output", output]
    result = command("study", "sweep", *words, ranks=2, status=1)
    failed, finished = table("sweep")
    assert (failed["status"], finished["status"]) == ("failed", "finished")
    assert failed["cause"] in result.stderr and "1 of 2 runs failed" in result.stderr
    assert (output / "sweep.png").exists()
