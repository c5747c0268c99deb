"""What a run stores, and that what each format version stored still opens."""

import shutil
import subprocess
import sys
from unittest import mock
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import petscnet
from petscnet.store.layout import FORMAT_VERSION
from tests.oracle import Oracle
from tests.ranks import on_ranks
from tests.support import ROOT, command, read_fields, read_history, read_summary, relative

LOPSIDED = (
    "-model vector -c 1 -N 11,7 -size 2,1 -initial 1+x,y*y -t_end 0.5 -snapshot_interval 0.25"
)
X, Y = np.meshgrid((np.arange(11) + 0.5) * 2 / 11, (np.arange(7) + 0.5) / 7)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    launch = "-ksp_rtol 1e-12 -ksp_monitor -da_processors_x 2 -max_steps 99 -io_hints cb_nodes=1"
    command(*LOPSIDED.split(), *launch.split(), "-output", folder, ranks=4)
    return folder


def test_fields_files(run):
    start, attributes = read_fields(run / "snapshots/000000000.h5")
    assert start == pytest.approx(np.array([1 + X, Y * Y]))
    assert (attributes["model"], list(attributes["size"])) == ("vector", [2, 1])
    assert attributes["options"] == (run / "options.opts").read_text()
    u, attributes = read_fields(run / "final.h5")
    assert (attributes["format_version"], attributes["time"], attributes["step"]) == (1, 0.5, 4)
    with h5py.File(run / "final.h5") as file:
        assert {name: each.dtype for name, each in file.items()} == dict.fromkeys(
            ("m1", "m2", "pressure"), float
        )
        oracle = Oracle(N=(11, 7), size=(2, 1), model="vector", initial=tuple(u))
        assert relative(file["pressure"][...], oracle.pressures()[0]) < 1e-9


def test_history_and_summary(run):
    history, summary = read_history(run), read_summary(run)
    assert list(history)[:5] == ["step", "time", "dt", "energy", "iterations"]
    assert list(history["energy"]) == list(
        history["diffusion"] + history["pumping"] + history["metabolic"]
    )
    expected = {
        "status": "finished",
        "steps": 4,
        "time": 0.5,
        "energy": history["energy"][-1],
        "ranks": 4,
    }
    assert expected.items() <= summary.items()
    assert summary["iterations"] == history["iterations"].sum()
    assert (run / "network.png").read_bytes().startswith(b"\x89PNG")


def test_options_opts_repeats_the_run_without_those_of_its_launch(run, tmp_path, capsys):
    names = {line.split()[0] for line in (run / "options.opts").read_text().splitlines()}
    assert {"-N", "-ksp_rtol", "-pc_type"} <= names
    assert not {"-ksp_monitor", "-da_processors_x", "-max_steps", "-output"} & names
    petscnet.simulate(options_file=run / "options.opts", output=tmp_path)
    assert petscnet.distance(tmp_path / "final.h5", run / "final.h5") < 1e-10
    assert capsys.readouterr().err == ""


def test_snapshots_never_change_the_solution(tmp_path):
    for interval in (0, 0.03):
        petscnet.simulate(
            N=12, t_end=1, snapshot_interval=interval, output=tmp_path / str(interval)
        )
    assert np.array_equal(*(read_fields(tmp_path / name / "final.h5")[0] for name in ("0", "0.03")))
    assert len(list((tmp_path / "0.03/snapshots").iterdir())) == 13
    assert not (tmp_path / "0/snapshots").exists()


def test_the_series_ends_with_the_final_state_and_has_the_mask(tmp_path):
    for t_end, times in ((0.5, [0, 0.5]), (1, [0, 1]), (1.25, [0, 1, 1.25])):
        petscnet.simulate(N=8, domain="0.8-x", t_end=t_end, output=tmp_path, resume=True)
        grids = ElementTree.parse(tmp_path / "fields.xdmf").findall(".//Grid[Time]")
        assert [float(grid.find("Time").get("Value")) for grid in grids] == times
    for grid in grids:
        names = [field.get("Name") for field in grid.findall("Attribute")]
        assert names == ["C11", "C12", "C22", "pressure", "modulus", "mask"]
        for item in grid.findall(".//DataItem[@Format='HDF']"):
            name, dataset = item.text.split(":")
            with h5py.File(tmp_path / name) as file:
                assert file[dataset].dtype.itemsize == int(item.get("Precision"))


@mock.patch("petscnet.store.blockwriter._SLAB_BYTES", 100)
def write_in_slabs(folder):
    petscnet.simulate(*LOPSIDED.split(), da_processors_y=3, output=folder)


def test_blocks_too_large_for_one_call(tmp_path):
    on_ranks(3, write_in_slabs, tmp_path)
    assert read_fields(tmp_path / "snapshots/000000000.h5")[0] == pytest.approx(
        np.array([1 + X, Y * Y])
    )


@pytest.mark.parametrize("kind", ["adi", "adaptive"])
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_run_of_each_format_version_opens_and_resumes(tmp_path, version, kind):
    folder = shutil.copytree(ROOT / f"tests/fixtures/format_{version}/{kind}", tmp_path / "old")
    stored = read_history(folder)
    afresh = petscnet.simulate(options_file=folder / "options.opts", output=tmp_path / "new")
    if version < 3:  # a growing run's last state is not one of its start's size and grid
        seeded = petscnet.simulate(
            options_file=folder / "options.opts", initial=folder / "final.h5", t_end=0
        )
        assert seeded["energy"] == pytest.approx(stored["energy"][-1], rel=1e-9)
    assert petscnet.load(folder, time="all").modulus[-1].max() > 0
    assert petscnet.simulate(resume=True, output=folder)["energy"] == pytest.approx(
        afresh["energy"],
        rel=1e-6 if kind == "adi" else 1e-3,  # a release may choose other steps
    )
    assert np.array_equal(read_history(folder)["energy"][:4], stored["energy"])


READ_WITH_VTK = """
import sys, numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
reader = vtkXdmfReader()
reader.SetFileName(sys.argv[1])
reader.UpdateInformation()
times = reader.GetOutputInformation(0).Get(reader.GetExecutive().TIME_STEPS())
seen = {"times": times}
for name, time in (("first", times[0]), ("last", times[-1])):
    reader.UpdateTimeStep(time)
    centres = vtkCellCenters()
    centres.SetInputData(reader.GetOutputDataObject(0))
    centres.Update()
    cells = centres.GetOutput()
    seen[name] = [vtk_to_numpy(cells.GetPointData().GetArray(each)) for each in ("m1", "m2")]
seen["modulus"] = vtk_to_numpy(cells.GetPointData().GetArray("modulus"))
np.savez(sys.argv[2], points=vtk_to_numpy(cells.GetPoints().GetData()), **seen)
"""


@pytest.mark.slow
def test_vtk_reads_the_series_the_right_way_round(run, tmp_path):
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--target",
        tmp_path,
        "vtk",
    ]
    subprocess.run(install, check=True, timeout=900)
    reader = [sys.executable, "-c", READ_WITH_VTK, run / "fields.xdmf", "seen.npz"]
    subprocess.run(reader, check=True, cwd=tmp_path, timeout=120)
    seen = np.load(tmp_path / "seen.npz")
    x, y, _ = seen["points"].T
    assert (x.max(), y.max()) == pytest.approx((X.max(), Y.max()))
    assert seen["first"] == pytest.approx(np.array([1 + x, y * y]), rel=1e-6)
    assert seen["times"] == pytest.approx([0, 2 / 7, 0.5])
    assert np.array_equal(seen["last"], read_fields(run / "final.h5")[0].reshape(2, -1))
    assert seen["modulus"] == pytest.approx(np.hypot(*seen["last"]))
