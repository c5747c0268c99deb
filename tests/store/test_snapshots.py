"""Snapshots that hold less than the state, and all that reads them."""

import os
import shutil
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import petscnet
from petscnet.cli import plot
from petscnet.store.growing import GrowingFile
from tests.faults import failing
from tests.ranks import on_ranks
from tests.support import ROOT

LEAF = {"preset": "fast", "N": "60,48", "D": 0.025, "t_end": 2.2, "quiet": True}
LEAF |= {"domain": "0.47-hypot(x-0.5,y-0.5)", "inlet": "0.5,0.1", "c": 12, "noise": 0.1}
SLIM = {"snapshot_content": "modulus", "snapshot_coarsen": 2}


def means(field, k):
    """Over a finer grid that both divide, so that k need not divide the sides."""
    field = np.asarray(field, float)
    for axis, n in enumerate(field.shape):
        parts = np.split(np.repeat(field, count := -(-n // k), axis), count, axis)
        field = np.stack([each.mean(axis) for each in parts], axis)
    return field


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    halves = {"fine": {"snapshot_content": "modulus"}, "coarse": {"snapshot_coarsen": 7}}
    for name, options in {"full": {}, "slim": SLIM, **halves}.items():
        petscnet.simulate(**LEAF, **options, output=folder / name)
    return folder


def test_they_hold_the_means_and_the_final_file_all(runs):
    full = petscnet.load(runs / "full", 2)
    with h5py.File(runs / "slim/snapshots/000000002.h5") as file:
        assert sorted(file) == ["mask", "modulus"] and file["modulus"].dtype == np.float32
        assert file["modulus"][...] == pytest.approx(means(full.modulus, 2), rel=1e-6)
        assert file.attrs["format_version"] == 3
    coarse, covered = petscnet.load(runs / "coarse", 2), means(full.mask, 7)
    assert coarse.C12.values == pytest.approx(means(full.C12, 7))
    assert coarse.pressure.values * covered == pytest.approx(means(full.pressure, 7))
    assert np.array_equal(coarse.mask, covered > 0)
    for name in ("slim", "coarse"):
        assert petscnet.load(runs / name).equals(petscnet.load(runs / "full"))


def test_a_series_has_the_snapshots_cells_and_fields_to_its_end(runs):
    full, slim, coarse = (petscnet.load(runs / name, "all") for name in ("full", "slim", "coarse"))
    assert sorted(slim) == ["mask", "modulus"] and list(slim.time) == [0, 1, 2, 2.2]
    assert slim.x.values == pytest.approx(means(full.x, 2))
    expected = np.array([means(each, 2) for each in full.modulus])
    assert slim.modulus[:, 3::5, 4:9].values == pytest.approx(expected[:, 3::5, 4:9], rel=1e-6)
    assert np.array_equal(coarse.mask[-1], coarse.mask[0])
    pressure = coarse.pressure[-1].values * means(full.mask[-1], 7)
    assert pressure == pytest.approx(means(full.pressure[-1], 7))
    with pytest.raises(KeyError, match="pressure"):
        slim["pressure"]


def test_what_needs_more_names_it(runs, tmp_path, capsys):
    snapshot, whole = (runs / name / "snapshots/000000002.h5" for name in ("slim", "full"))
    assert petscnet.distance(snapshot, whole) < 1e-6
    with pytest.raises(petscnet.InputError, match=r"lacks C11.*-snapshot_content modulus"):
        petscnet.distance(snapshot, whole, of="components")
    with pytest.raises(petscnet.InputError, match=r"-initial: .* lacks C11"):
        petscnet.simulate(**LEAF, initial=snapshot)
    with pytest.raises(petscnet.InputError, match="Give 24 at most"):
        petscnet.simulate(**LEAF, snapshot_coarsen=25)

    fine = runs / "fine/snapshots/000000002.h5"
    slim, fine, full = map(petscnet.measure_network, (snapshot, fine, whole))
    assert fine["total_length"] == pytest.approx(full["total_length"], rel=0.02)
    assert all(flag in " ".join(slim["warnings"]) for flag in SLIM)

    shutil.copytree(runs / "slim/snapshots", tmp_path / "snapshots")  # as of a running job
    plot.main([str(tmp_path)])
    assert "No flux: 000000002.h5 lacks the pressure" in capsys.readouterr().out
    assert {"modulus.png", "growth.gif"} < set(os.listdir(tmp_path))


def test_a_resume_may_change_them(runs, tmp_path):
    petscnet.simulate(**LEAF, max_steps=5, output=tmp_path)
    petscnet.simulate(**LEAF, **SLIM, resume=True, output=tmp_path)
    series, slim = petscnet.load(tmp_path, "all"), petscnet.load(runs / "slim", "all")
    assert series.modulus.values == pytest.approx(slim.modulus.values, rel=1e-6)
    items = list(ElementTree.parse(tmp_path / "fields.xdmf").iterfind(".//*[@Format='HDF']"))
    assert {item.get("Precision") for item in items} == {"1", "4", "8"}
    for item in items:
        name, dataset = item.text.split(":")
        with h5py.File(tmp_path / name) as file:
            assert item.get("Dimensions") == "1 {} {}".format(*file[dataset].shape)
            assert int(item.get("Precision")) == file[dataset].dtype.itemsize


def start_in_parallel(folder):
    for dimension, N in {2: "13,9", 3: "9,8,11"}.items():
        start = {"N": N, "domain": "1.6-x-y", "noise": 0.5, "max_steps": 0, "quiet": True}
        petscnet.simulate(**start, snapshot_coarsen=4, output=folder / str(dimension))


def test_ranks_may_have_none_of_the_coarse_cells(tmp_path):
    on_ranks(4, start_in_parallel, tmp_path)
    for folder in tmp_path.iterdir():
        coarse = petscnet.load(folder / "snapshots/000000000.h5")
        assert coarse.C11.values == pytest.approx(means(petscnet.load(folder).C11, 4))


def test_a_stored_one_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_3/slim", tmp_path / "old")
    series = petscnet.load(folder, "all")
    assert series.modulus.shape == (3, 4, 6)
    assert series.modulus[0, 0].values == pytest.approx(np.sqrt(2))  # that of C = I
    afresh = petscnet.simulate(options_file=folder / "options.opts")["energy"]
    assert petscnet.simulate(resume=True, output=folder)["energy"] == pytest.approx(afresh, 1e-3)


def test_a_snapshot_costs_the_same_after_many(tmp_path):
    sizes = []

    def counted(call, descriptor, data, offset):
        sizes[-1] += len(data)
        return call(descriptor, data, offset)

    options = {"N": 8, "dt": 0.01, "snapshot_interval": 0.01, "t_end": 0.6, "quiet": True}
    with petscnet.Simulation(**options, output=tmp_path) as run:
        sizes.append(0)
        with failing(["pwrite"], counted, times=np.inf):
            run.run(lambda run: sizes.append(0))
        assert not list(tmp_path.glob(".fields*"))
    assert sizes[60] == pytest.approx(sizes[3], rel=0.02)
    assert len(ElementTree.parse(tmp_path / "fields.xdmf").findall(".//Time")) == 61


@given(st.lists(st.tuples(st.text(min_size=1), st.sampled_from(["", "", "edit", "remove"]))))
def test_a_growing_file_is_whole_whatever_is_done_to_it(tmp_path_factory, additions):
    path = tmp_path_factory.mktemp("growing") / "file"
    file, body = GrowingFile(path, "<", ">"), ""
    for text, meddling in additions:
        file.append(text)
        body += text
        assert path.read_bytes().decode() == f"<{body}>"
        if meddling == "edit":
            path.write_text("!")
        elif meddling == "remove":
            path.unlink()
    file.close()
    assert set(path.parent.iterdir()) <= {path}
