"""Ensembles, runs side by side, and what a table's cells hold."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import petscnet
from petscnet.analysis.network.export import save_graphml
from petscnet.analysis.network.reading import read_network
from petscnet.cli.study import main
from petscnet.settings import values
from petscnet.settings.expressions import evaluate, parse_expression
from petscnet.settings.options import Settings
from petscnet.studies.ensemble import vein_frequency
from petscnet.studies.support.cells import as_cell
from petscnet.studies.support.run import Run
from tests.analysis.network.drawing import write_fields
from tests.support import command, contents

LEAF = "-preset fast -N 32 -D 0.03 -t_end 4 -tolerance 1e-2 -noise 0.3 -noise_length 0.1 -seed 5"


def test_an_ensemble_has_its_members_and_students_intervals(output, table):
    assert main(["ensemble", "-members", "3", *LEAF.split(), "-output", str(output)]) == 0
    members, means = table("ensemble"), {row["measure"]: row for row in table("ensemble_means")}
    assert [row["seed"] for row in members] == [5, 6, 7]
    alone = petscnet.simulate(*LEAF.split(), seed=6)
    assert members[1]["energy"] == pytest.approx(alone["energy"], rel=1e-12)
    for name in ("energy", "total_length"):
        interval = stats.ttest_1samp([row[name] for row in members], 0).confidence_interval()
        assert (means[name]["low"], means[name]["high"]) == pytest.approx(tuple(interval))
        assert means[name]["low"] < means[name]["mean"] < means[name]["high"]
        assert f"| {name} " in (output / "ensemble.md").read_text("utf-8")


def test_the_map_counts_the_members_whose_veins_pass(tmp_path):
    runs = []
    for rows in ([10], [10, 30], [10, 30], [10, 50]):
        m, mask = np.zeros((60, 60)), np.ones((60, 60), np.uint8)
        m[rows, :50], mask[:, 55:] = 1, 0
        (folder := tmp_path / str(len(runs))).mkdir()
        write_fields(folder / "final.h5", {"m1": m, "m2": m, "pressure": m, "mask": mask})
        runs.append(Run("", [], Settings(), folder))
    chart = vein_frequency(runs)
    assert chart[[10, 20, 30, 50], 25].tolist() == [1, 0, 0.5, 0.25]
    assert np.isnan(chart[:, 55:]).all()


@pytest.mark.slow
def test_uneven_groups_resume_and_give_the_same_and_a_failure_loses_no_other(output, table):
    words = ["ensemble", "-members", "4", "-N", "16", "-t_end", "1", "-ksp_rtol", "1e-11"]
    words += ["-output", str(output)]
    assert main(words) == 0
    serial = table("ensemble")
    command("study", *words, "-groups", 3, "-overwrite", "-walltime", 0, ranks=4, status=75)
    stopped = [row for row in serial if not (output / "runs" / row["run"] / "final.h5").exists()]
    assert len(stopped) == 3
    (output / "runs" / stopped[0]["run"] / "checkpoint.h5").write_text("spoilt")
    assert "1 of 4 runs" in command("study", *words, "-groups", 2, ranks=3, status=1).stderr
    for found, expected in zip(table("ensemble"), serial, strict=True):
        if expected is stopped[0]:
            assert found["status"] == "failed" and "damaged" in found["cause"]
        else:
            assert found["energy"] == pytest.approx(expected["energy"], rel=1e-9)
    assert table("ensemble_means")[0]["members"] == 3


@pytest.mark.slow
def test_bad_input_in_one_group_stops_all_before_anything_is_written(output):
    words = ["sweep", "-N", 8, "-vary", "r", 1, "x-0.5", "-groups", 2, "-output", output]
    assert "-r is not positive" in command("study", *words, ranks=2, status=2).stderr
    assert not contents(output.parent)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ensemble -groups 2", "this job has 1"),
        ("ensemble -groups 0", "1 or more"),
        ("ensemble -members 1", "2 or more"),
        ("ensemble -members many", "not a number"),
        ("ensemble -noise 0", "all members are the same"),
        ("ensemble -noise -1", "0 or more"),
        ("ensemble -against lost.png", "cannot read lost.png"),
        ("ensemble -against run.h5", "name a picture of veins"),
        ("ensemble -threshold 2", "between 0 and 1"),
        ("sweep -vary D 1 2 -min_width -1", "0 or more"),
        ("leaf -against veins.png", "belongs to the studies ensemble and sweep"),
        ("leaf -members 3", "belongs to the studies ensemble and loops"),
    ],
)
def test_bad_input_writes_nothing(output, line, message):
    with pytest.raises(petscnet.InputError, match=message):
        main([*line.split(), "-N", "8", "-output", str(output)])
    assert not output.exists()


def test_a_sweeps_table_starts_no_formula_and_repeats_its_runs(output, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("-a.npy", np.eye(8))
    words = ["-N", "8", "-t_end", "0.25"]
    vary = ["-vary", "source", "+x-y", "-x*y,y", "-a.npy"]
    assert main(["sweep", *words, *vary, "-output", str(output)]) == 0
    with open(output / "sweep.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["source"] for row in rows] == ["(+x-y)", "(-x*y),y", "./-a.npy"]
    for row in rows:
        again = petscnet.simulate(*words, preset="geometric", source=row["source"])
        assert again["energy"] == float(row["energy"])


@given(st.from_regex(r"[-+]{1,2}[xy2]([-+*^>][xy2])?(,-?[xy1]){0,2}", fullmatch=True))
def test_a_cell_keeps_its_value(text):
    def at_a_point(text):
        return [evaluate(parse_expression(each), 0.3, 0.7) for each in values.fields(text)]

    cell = as_cell("initial", text)
    assert cell[0] not in "=+-@" or values.NUMBER.fullmatch(cell)
    assert at_a_point(cell) == at_a_point(text)


def test_other_text_is_marked_as_text_and_numbers_stay():
    cells = [as_cell("cause", each) for each in ("=1+1", " @a", "-1e-3", -2.0, None, "a=b")]
    assert cells == ["'=1+1", "'@a", "-1e-3", -2.0, None, "a=b"]


def test_an_ensemble_in_three_dimensions(output, table):
    line = "ensemble -preset organ -N 14 -D 0.06 -noise_length 0.2 -t_end 3 -members 2"
    assert main([*line.split(), "-output", str(output)]) == 0
    first, second = table("ensemble")
    assert first["energy"] != second["energy"] and (output / "ensemble.png").exists()


@pytest.mark.slow
def test_a_real_network_stands_among_an_ensemble_and_ranks_a_sweep(output, table, tmp_path):
    """The real one is a run's own graph, so that run must come first."""
    words = [*LEAF.split(), "-output", str(output), "-min_width", "0.01"]
    petscnet.simulate(*LEAF.split(), preset="fast,geometric", seed=6, output=tmp_path / "real")
    save_graphml(real := tmp_path / "real.graphml", read_network(tmp_path / "real"), "real")
    assert main(["ensemble", "-members", "2", *words, "-against", str(real)]) == 0
    (length,) = (row for row in table("ensemble_means") if row["measure"] == "total_length")
    assert length["real"] == pytest.approx(table("ensemble")[1]["total_length"], rel=0.01)
    assert length["is_typical"] == "True"
    words.remove("-seed"), words.remove("5")
    assert main(["sweep", "-vary", "seed", "5", "6", *words, "-against", str(real)]) == 0
    assert [row["rank"] for row in table("sweep")] == [2, 1]
    assert table("sweep")[1]["shared_length"] == 1
