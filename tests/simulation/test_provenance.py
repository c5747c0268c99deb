"""A run's folder holds the inputs that were used, and says what each resume changed."""

import shutil

import numpy as np
import pytest
from PIL import Image

import petscnet
from tests.support import ROOT, command, contents, read_fields, read_summary

RUN = {"N": (10, 8), "t_end": 1, "preset": "geometric", "ksp_rtol": 1e-12, "quiet": True}
RUN["source"] = "x*y"
RAMP = np.linspace(0.1, 1, 80).reshape(8, 10)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def energy(*words, **options):
    return petscnet.simulate(*words, **RUN | options)["energy"]


def repeat(folder, **options):
    return petscnet.simulate(options_file=f"{folder}/options.opts", quiet=True, **options)["energy"]


def changes(folder="run"):
    return [change["option"] for change in read_summary(folder)["changes"]]


def write_input(kind, variant):
    """The keyword of an input file, whose content depends on `variant`."""
    if kind == "npy":
        np.save("s.npy", RAMP**variant)
        return {"source": "s.npy,x"}
    if kind == "image":
        page = np.full((80, 100), 255, np.uint8)
        page[10:-2, 2 : 100 - 20 * variant] = 0
        Image.fromarray(page).save("leaf.PNG")
        return {"domain": "leaf.PNG"}
    if kind == "polygon":
        np.savetxt("leaf.csv", [[0, 0], [1, 0], [0, 1 / variant]], delimiter=",")
        return {"domain": "leaf.csv"}
    energy(N=6, t_end=variant / 4, output="seed", overwrite=True)
    shutil.copyfile("seed/final.h5", "start.h5")
    return {"initial": "start.h5"}


KINDS = ["npy", "image", "polygon", "fields"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_moved_folder_repeats_the_files_that_its_run_read(kind):
    with petscnet.Simulation(**RUN | write_input(kind, 1), output="run") as run:
        given = write_input(kind, 2)
        first = run.run()["energy"]
    shutil.move("run", "kept")
    assert energy(**given, output="run") != pytest.approx(first)
    assert repeat("kept") == first
    if kind != "npy":
        assert repeat("kept", N=20) == energy(N=20, **write_input(kind, 1))


@pytest.mark.parametrize("kind", KINDS)
def test_a_resume_goes_on_with_what_it_read_from_a_file_since_edited(kind, capsys):
    expected = energy(**write_input(kind, 1))
    energy(**write_input(kind, 1), output="old", max_steps=3)
    shutil.move("old", "run")
    given = write_input(kind, 2)
    capsys.readouterr()
    energy(**given, output="run", resume=True, max_steps=5)
    assert ("has changed since" in capsys.readouterr().err) == (kind != "fields")
    assert energy(**given, output="run", resume=True) == pytest.approx(expected, rel=1e-9)
    assert changes() == []
    assert repeat("run") == expected


def test_arrays_and_functions_are_stored_as_they_were_sampled():
    r, scale = RAMP.copy(), [1.0]
    with petscnet.Simulation(
        **RUN | {"source": lambda x, y: scale[0] * x}, r=r, output="run"
    ) as run:
        r[...], scale[0] = 7, 2
        first = run.run()["energy"]
    assert repeat("run") == first == energy(r=RAMP, source="x")


def test_an_input_in_the_folder_that_is_overwritten(tmp_path):
    energy(source=RAMP, output="run")
    (tmp_path / "run/input_fields/mine.npy").write_text("mine")
    first = energy(initial="run/final.h5", r=RAMP, output="run", overwrite=True)
    assert repeat("run") == first == repeat("run", output="run", overwrite=True) == repeat("run")
    names = sorted(path.stem.split("-")[0] for path in (tmp_path / "run/input_fields").iterdir())
    assert names == ["initial", "mine", "r"]


def test_copies_have_the_same_names_on_any_rank_count(tmp_path, capsys):
    np.save("s.npy", RAMP)
    given = ["-N", "10,8", "-source", "s.npy", "-domain", write_input("polygon", 1)["domain"]]
    command(*given, "-max_steps", 2, "-output", "three", ranks=3, cwd=tmp_path)
    petscnet.simulate(*given, max_steps=2, output="one")
    one, three = (
        {path.name: data for path, data in contents(f"{name}/input_fields").items()}
        for name in ("one", "three")
    )
    assert one == three and len(one) == 2
    petscnet.simulate(*given, max_steps=4, output="three", resume=True)
    assert changes("three") == [] and capsys.readouterr().err == ""


def test_lost_copies_come_back_from_the_checkpoint():
    fields = {"r": RAMP, "source": RAMP**2, "domain": RAMP < 0.9}
    energy(**fields, output="run", max_steps=3)
    shutil.rmtree("run/input_fields")
    petscnet.simulate(output="run", resume=True)
    assert changes() == []
    assert repeat("run") == pytest.approx(energy(**fields), rel=1e-9)


def test_an_edited_copy_is_named(tmp_path, capsys):
    energy(r=RAMP, output="run")
    np.save(next((tmp_path / "run/input_fields").iterdir()), 2 * RAMP)
    repeat("run", output="again")
    assert "has been edited since its run stored it" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("before", "after", "changed"),
    [
        ({"r": RAMP}, {"r": RAMP.copy()}, []),
        ({"r": RAMP}, {"r": RAMP[::-1]}, ["r"]),
        ({"source": (np.hypot, "x")}, {"source": (np.hypot, "x")}, []),
        ({"source": (np.hypot, "x")}, {"source": (np.add, "x")}, ["source"]),
        ({"domain": np.hypot}, {"domain": np.add}, []),
        ({"initial": (RAMP, 0, 1)}, {"initial": (RAMP, 0, 1)}, []),
        ({}, {"cost": np.log1p}, ["cost"]),
        ({"cost": np.log1p}, {"cost": lambda s: np.log1p(s)}, []),
        ({"cost": np.log1p}, {"cost": np.sqrt}, ["cost"]),
        ({"cost": np.exp, "cost_derivative": np.exp}, {"cost": np.exp}, ["cost_derivative"]),
    ],
)
def test_a_resume_records_what_it_changes_and_nothing_else(before, after, changed, capsys):
    energy(**before, output="run", max_steps=3)
    energy(**after, output="run", resume=True)
    assert changes() == changed
    assert capsys.readouterr().err == ""
    repeat("run", **{name: value for name, value in after.items() if name == "cost"})
    assert ("do not repeat it" in capsys.readouterr().err) == bool(changed)


def test_options_that_another_solver_drops_are_recorded():
    petscnet.simulate(N=12, max_steps=2, output="run")
    summary = petscnet.simulate(preset="geometric", max_steps=4, output="run", resume=True)
    dropped = {each["option"]: each["from"] for each in summary["changes"] if each["to"] is None}
    assert dropped["mg_levels_pc_type"] == "sor"


def test_another_start_is_no_change_since_it_has_no_effect(capsys):
    first = energy()
    energy(output="run", max_steps=3)
    energy(initial=(RAMP, 0, 1), noise=0.1, output="run", resume=True)
    assert capsys.readouterr().err.count("has no effect on a resumed run") == 2
    assert (changes(), repeat("run")) == ([], first)


def test_a_repeat_without_the_runs_own_cost_gets_a_warning(capsys):
    assert energy(cost=np.log1p, output="run") == repeat("run", cost=np.log1p)
    assert capsys.readouterr().err == ""
    repeat("run")
    assert "pass cost= from Python too" in capsys.readouterr().err


def test_a_folder_of_the_first_release_finds_its_own_inputs(tmp_path, capsys):
    for folder, field in (("old", RAMP**2), ("moved", RAMP), (".", RAMP**3)):
        (tmp_path / folder / "input_fields").mkdir(parents=True)
        np.save(tmp_path / folder / "input_fields/source_0.npy", field)

    def source_of(name, text):
        (tmp_path / "moved" / name).write_text(f"-source {text}")
        return energy(options_file=f"moved/{name}", source=None)

    old = tmp_path / "old/input_fields/source_0.npy"
    assert source_of("options.opts", old) == energy(source=RAMP)
    assert "differs, and is used" in capsys.readouterr().err
    assert source_of("mine.opts", old) == energy(source=RAMP**2)
    assert source_of("options.opts", "input_fields/source_0.npy") == energy(source=RAMP**3)


def test_a_checkpoint_of_the_first_release_takes_a_new_field():
    shutil.copytree(ROOT / "tests/fixtures/format_1/adi", "run")
    petscnet.simulate(r=RAMP[:5, :6], output="run", resume=True)
    assert changes() == ["r"]
    assert "input_fields/r-" in read_fields("run/final.h5")[1]["options"]


def test_a_file_that_is_now_read_otherwise_is_not_called_changed(monkeypatch, capsys):
    given = write_input("image", 1)
    expected = energy(**given)
    energy(**given, output="run", max_steps=2)
    copies = contents("run/input_fields")
    monkeypatch.setattr("petscnet.inputs.outlines.shapes.Mask.covers", None)
    assert energy(**given, output="run", resume=True) == pytest.approx(expected, rel=1e-9)
    assert "has changed" not in capsys.readouterr().err and contents("run/input_fields") == copies
