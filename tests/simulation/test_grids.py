"""A run that moves to finer grids is one run, and the same as on the fine grid throughout."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import petscnet
from petscnet.cli import plot
from tests.ranks import on_ranks
from tests.support import command, final_state, read_fields, read_history, relative

LEAF = {"preset": "fast", "N": (48, 60), "size": (0.8, 1), "gamma": 1.2, "D": 0.05, "t_end": 3}
LEAF |= {"growth": "min(1,0.25+t/3)", "refine": True, "snapshot_interval": 0.5}
LEAF |= {"domain": "1-((x-0.4)/0.39)^2-((y-0.5)/0.49)^2", "inlet": "0.4,0.1", "ksp_rtol": 1e-9}
LEAF |= {"fluctuation_model": "gaussian", "fluctuation": 2, "fluctuation_length": 0.1, "loads": 2}


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    folder, seen = tmp_path_factory.mktemp("grown"), []

    def watch(run):
        a, b, d, _ = run.fields.values()
        seen.append((run.time, len(a), np.min((a + d) / 2 - np.hypot((a - d) / 2, b))))

    with petscnet.Simulation(**LEAF, output=folder, quiet=True) as run:
        summary = run.run(watch)
    return folder, summary, np.transpose(seen)


def test_the_grid_keeps_up_with_the_leaf_and_ends_on_n(grown):
    folder, summary, (times, rows, eigenvalues) = grown
    needed = 60 * np.minimum(1, 0.25 + times / 3)
    assert np.all(rows[:-1] >= needed[1:])
    assert np.all(rows <= 1.35 * needed + 1)
    assert (rows[-1], summary["format_version"]) == (60, 3)
    assert eigenvalues.min() > -1e-14
    history = read_history(folder)
    assert np.array_equal(history["step"], np.arange(summary["steps"] + 1))
    assert np.cumsum(history["dt"]) == pytest.approx(history["time"])


def test_it_gives_the_fine_grids_result(grown):
    throughout, *_ = final_state(**LEAF | {"refine": False})
    assert relative(read_fields(grown[0] / "final.h5")[0], throughout) < 3e-3


def test_the_series_is_read_and_drawn_across_the_changes(grown):
    folder, series = grown[0], petscnet.load(grown[0], time="all")
    assert series.modulus.shape == (7, 60, 48)
    assert series.growth.values == pytest.approx(np.minimum(1, 0.25 + np.arange(7) / 6))
    own = petscnet.load(folder, time=1)
    assert own.modulus.shape < (60, 48)
    assert np.array_equal(
        series.modulus[2], own.modulus.sel(x=series.x, y=series.y, method="nearest")
    )
    blocks = ".//Grid[Time][@CollectionType='Spatial']"  # or ParaView crops them to the first
    meshes = ElementTree.parse(folder / "fields.xdmf").iterfind(f"{blocks}/Grid/Topology")
    shapes = [read_fields(each)[0].shape[1:] for each in sorted(folder.glob("snapshots/*"))]
    assert [each.get("Dimensions") for each in meshes] == [f"2 {j + 1} {i + 1}" for j, i in shapes]

    plot.main([str(folder)])
    with Image.open(folder / "growth.gif") as film:
        areas = [film.seek(k) or np.sum(np.asarray(film.convert("L")) < 250) for k in (0, 3, 6)]
    assert areas[0] < 0.5 * areas[1] < 0.4 * areas[2]


@pytest.mark.slow
def test_a_resume_on_a_coarse_grid_with_other_ranks_and_without_the_original(tmp_path):
    np.save(sink := tmp_path / "sink.npy", 1 + np.random.default_rng(0).random((60, 48)))
    options = LEAF | {"sink": sink, "domain": None}
    expected, *_ = final_state(**options)
    petscnet.simulate(**options, output=tmp_path / "run", max_steps=25, quiet=True)
    assert read_fields(tmp_path / "run/checkpoint.h5")[0].shape[1] < 60
    sink.unlink()
    result = command("-resume", "-sink", sink, "-output", tmp_path / "run", ranks=3)
    assert "changes" not in result.stdout
    assert relative(read_fields(tmp_path / "run/final.h5")[0], expected) < 1e-6


def in_space():
    solid = {"N": (20, 22, 21), "size": 1, "inlet": "0.5,0.2,0.5", "fluctuation": 0, "t_end": 2}
    solid["domain"] = "0.45-sqrt((x-0.5)^2+(y-0.5)^2+(z-0.5)^2)"
    return final_state(**LEAF | solid | {"scheme": "adi", "loads": 1, "fluctuation_model": None})[0]


def flat():
    return final_state(**LEAF)[0]


@pytest.mark.slow
def test_in_parallel(grown):
    assert relative(on_ranks(4, flat), read_fields(grown[0] / "final.h5")[0]) < 1e-6


@pytest.mark.slow
def test_in_parallel_in_three_dimensions():
    assert relative(on_ranks(8, in_space), in_space()) < 1e-6


def test_a_resume_can_refine_a_stored_run_but_not_coarsen_it(tmp_path):
    options = LEAF | {"growth": None, "refine": None, "quiet": True}
    petscnet.simulate(**options | {"N": (24, 30), "t_end": 1}, output=tmp_path / "run")
    shutil.copytree(tmp_path / "run", tmp_path / "other")
    with pytest.raises(petscnet.InputError, match="not coarsen"):
        petscnet.simulate(resume=True, N=(24, 28), t_end=3, output=tmp_path / "run")
    with pytest.raises(petscnet.InputError, match="cannot change -domain"):
        petscnet.simulate(resume=True, N=(48, 60), domain="0.5-y", output=tmp_path / "other")
    summary = petscnet.simulate(
        resume=True, N=(48, 60), t_end=4, output=tmp_path / "run", quiet=True
    )
    assert [each["option"] for each in summary["changes"]] == ["N", "t_end"]
    expected, *_ = final_state(**{k: v for k, v in options.items() if k != "quiet"} | {"t_end": 4})
    assert relative(read_fields(tmp_path / "run/final.h5")[0], expected) < 0.01
    assert petscnet.load(tmp_path / "run", time="all").modulus.shape == (9, 60, 48)


def test_a_steady_state_is_one_of_the_final_grid():
    calm = {"N": 40, "gamma": 1.5, "growth": "0.4+0.6*(t>900)", "refine": True, "t_end": 1e3}
    u, *_ = final_state(preset="fast", **calm, steady_tolerance=1e-3)
    assert u.shape == (3, 40, 40)


@pytest.mark.slow
def test_verify_follows_the_growth(grown):
    result = petscnet.verify(grown[0], quiet=True)
    assert result["verdict"] == "reproducible"
    assert "sampling of the sinks" in result["untested"][0]
