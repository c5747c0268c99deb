import json
import shutil
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import petscnet
from tests.support import command, contents, read_fields, read_history, read_summary, relative

RUN = {"N": (17, 13), "t_end": 2, "snapshot_interval": 0.25, "ksp_rtol": 1e-12}


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    petscnet.simulate(**RUN, output=folder)
    return folder


@pytest.fixture
def stopped(tmp_path):
    """A run with checkpoints at steps 10 and 20."""
    petscnet.simulate(**RUN, max_steps=10, output=tmp_path)
    petscnet.simulate(max_steps=20, resume=True, output=tmp_path)
    return tmp_path


def assert_same_run(folder, reference):
    assert relative(*(read_fields(each / "final.h5")[0] for each in (folder, reference))) < 1e-8
    found, expected = read_history(folder), read_history(reference)
    assert np.array_equal(found["time"], expected["time"])
    assert found["energy"] == pytest.approx(expected["energy"], rel=1e-8)
    assert (folder / "fields.xdmf").read_text() == (reference / "fields.xdmf").read_text()
    assert len(list((folder / "snapshots").iterdir())) == 9


def test_on_any_rank_count(stopped, uninterrupted):
    command("-resume", "-output", stopped, "-max_steps", 25, "-da_processors_y", 3, ranks=3)
    command("-resume", "-output", stopped, ranks=4)
    assert_same_run(stopped, uninterrupted)


@pytest.mark.parametrize("solver", ["gamg", "fast"])
@pytest.mark.slow
def test_identical_runs_give_the_same_bits(tmp_path, solver):
    for name in "ab":
        command("-preset", solver, "-N", 31, "-t_end", 2, "-output", tmp_path / name, ranks=3)
    for file in ("final.h5", "history.csv"):
        assert (tmp_path / "a" / file).read_bytes() == (tmp_path / "b" / file).read_bytes()


def test_what_came_after_the_checkpoint_is_not_doubled(stopped, uninterrupted):
    (stopped / "checkpoint.h5").unlink()  # as between the two renames of a write
    with (stopped / "history.csv").open("a") as history:
        history.write("21,1.23")
    petscnet.simulate(resume=True, output=stopped)
    assert_same_run(stopped, uninterrupted)


def test_a_garbled_row_beyond_the_checkpoint_is_dropped(stopped, uninterrupted):
    with (stopped / "history.csv").open("a") as history:
        history.write("01" + ",1.0" * 8 + "\n")
    petscnet.simulate(resume=True, output=stopped)
    assert_same_run(stopped, uninterrupted)


def flip(path, position):
    data = bytearray(path.read_bytes())
    data[position] ^= 0x10
    path.write_bytes(data)


def flip_in_field(path):
    with h5py.File(path) as file:
        position = file["C12"].id.get_offset() + 800
    flip(path, position)


DAMAGE = {
    "a bit of a field": flip_in_field,
    "a digit of an option": lambda path: flip(path, path.read_bytes().index(b"-alpha 0.75") + 10),
    "the header": lambda path: flip(path, 20),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-100]),
    "emptied": lambda path: path.write_bytes(b""),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_gives_way_to_the_one_before(stopped, uninterrupted, damage, capsys):
    DAMAGE[damage](stopped / "checkpoint.h5")
    petscnet.simulate(resume=True, output=stopped)
    assert "Going on from checkpoint.previous.h5, at step 10" in capsys.readouterr().err
    assert read_fields(stopped / "checkpoint.previous.h5")[1]["step"] == 10
    assert_same_run(stopped, uninterrupted)


def test_two_damaged_checkpoints_are_refused_and_nothing_is_lost(stopped):
    for name in ("checkpoint.h5", "checkpoint.previous.h5"):
        flip_in_field(stopped / name)
    before = contents(stopped)
    assert "fails the checksum" in command("-resume", "-output", stopped, ranks=2, status=2).stderr
    assert contents(stopped) == before


def test_a_newer_format_is_refused_by_name(stopped):
    with h5py.File(stopped / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] = 99
    for options in ({"resume": True, "output": stopped}, {"initial": stopped / "checkpoint.h5"}):
        with pytest.raises(petscnet.InputError, match=r"checkpoint\.h5 has format version 99"):
            petscnet.simulate(**options)


def test_a_finished_run_is_left_alone_or_extended(tmp_path, uninterrupted):
    petscnet.simulate(**RUN | {"t_end": 1}, output=tmp_path)
    before = contents(tmp_path)
    assert "Already finished" in command("-resume", "-output", tmp_path, ranks=2).stdout
    assert contents(tmp_path) == before
    petscnet.simulate(resume=True, t_end=2, output=tmp_path)
    assert_same_run(tmp_path, uninterrupted)


@pytest.mark.parametrize(
    "change", [{"model": "vector"}, {"N": 16}, {"size": 2}, {"domain": "x-0.1"}, {"t_end": 0.1}]
)
def test_another_model_or_grid_is_refused(stopped, change):
    before = contents(stopped)
    with pytest.raises(petscnet.InputError, match=f"-{next(iter(change))}"):
        petscnet.simulate(resume=True, output=stopped, **change)
    assert contents(stopped) == before


@pytest.mark.parametrize(
    "change", [{"gamma": 0.9}, {"r": "0.1"}, {"dt": 0.01}, {"scheme": "adaptive"}]
)
def test_a_changed_parameter_takes_effect_and_is_recorded(stopped, change):
    ((name, value),) = change.items()
    shutil.copy(stopped / "checkpoint.h5", stopped / "seed.h5")
    petscnet.simulate(resume=True, output=stopped, **change)
    (record,) = read_summary(stopped)["changes"]
    assert (record["step"], record["option"], record["to"]) == (20, name, str(value))
    assert f"-{name} {value}\n" in (stopped / "options.opts").read_text()
    afresh = RUN | change | {"t_end": 2 - 20 / 17, "initial": stopped / "seed.h5"}
    assert petscnet.simulate(**afresh)["energy"] == pytest.approx(read_summary(stopped)["energy"])


def test_the_checkpoint_holds_the_input_fields(tmp_path):
    x = np.linspace(0, 1, 80).reshape(8, 10)
    inputs = {"r": 0.1 + x, "source": np.sin(9 * x), "domain": 0.9 - x}
    for name, field in inputs.items():
        np.save(tmp_path / f"{name}.npy", field)
    files = {name: tmp_path / f"{name}.npy" for name in inputs}
    common = {"N": (10, 8), "t_end": 1, "ksp_rtol": 1e-12}
    petscnet.simulate(**common, **files, max_steps=3, output=tmp_path / "run")
    for file in files.values():
        file.unlink()
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    energy = petscnet.simulate(**files, resume=True, output=moved)["energy"]
    assert energy == pytest.approx(petscnet.simulate(**common, **inputs)["energy"], rel=1e-9)


def test_without_a_checkpoint_it_starts_with_the_stored_options(stopped, uninterrupted):
    for name in ("checkpoint.h5", "checkpoint.previous.h5"):
        (stopped / name).unlink()
    with pytest.raises(petscnet.InputError, match="finished run, but not its checkpoint"):
        petscnet.simulate(resume=True, output=stopped)
    (stopped / "final.h5").unlink()
    petscnet.simulate(resume=True, output=stopped)
    assert_same_run(stopped, uninterrupted)


@pytest.mark.parametrize("name", ['a b/Blätter & "Adern" it\'s: 1,2 #3 $HOME', "long" * 60])
def test_awkward_paths_stay_text(tmp_path, name):
    folder = tmp_path / name
    folder.mkdir(parents=True)
    np.save(folder / "s, 1.npy", np.eye(8))
    command(
        "-N", 8, "-t_end", 1, "-source", f"{folder}/s, 1.npy,x", "-output", folder / "a", ranks=2
    )
    petscnet.simulate(options_file=folder / "a/options.opts", output=folder / "b")
    assert petscnet.distance(folder / "a/final.h5", folder / "b/final.h5") < 1e-4
    assert len(ElementTree.parse(folder / "a/fields.xdmf").findall(".//Time")) == 2
    assert json.loads((folder / "b/summary.json").read_text())["status"] == "finished"
