"""-frame and -domain_label."""

from xml.etree import ElementTree

import nibabel
import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

import petscnet
from petscnet import InputError
from petscnet.cli import preview
from tests.support import command, read_fields

CENTRE, AXES = np.array([40.0, -120, 300]), np.array([30.0, 20, 15])
START = {"preset": "organ", "frame": "file", "N": 16, "max_steps": 0, "quiet": True}


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("petscnet.analysis.sketch.Sketch.save", lambda *arguments: None)


def save_scan(path, turn=None):
    """An ellipsoid along the patient's axes, with halves labelled 3 and 5; and a speck."""
    edges = (np.eye(3) if turn is None else turn) @ np.diag([-2, 2, 2.5])
    affine = from_matvec(edges, CENTRE - edges @ (17.5, 17.5, 14.5))
    places = apply_affine(affine, np.moveaxis(np.indices((36, 36, 30)), 0, -1)) - CENTRE
    labels = np.where(places[..., 0] < 0, 3, 5) * (np.linalg.norm(places / AXES, axis=-1) < 1)
    labels[0, 0, 0] = 9
    nibabel.save(nibabel.Nifti1Image(labels.astype(np.uint8), affine), path)
    return path


def check_ellipsoid(folder, inlet):
    with petscnet.load(folder) as run:
        steps = np.concatenate([np.diff(run[axis]) for axis in "xyz"])
        assert steps == pytest.approx(60 / 16, rel=0.06) and np.ptp(steps) < 1e-9
        places = np.stack(np.meshgrid(run.z, run.y, run.x, indexing="ij")[::-1], axis=-1)
        depth = np.linalg.norm((places - CENTRE) / AXES, axis=-1)
        assert run.mask.values[depth < 0.88].all() and not run.mask.values[depth > 1.12].any()
        assert (np.array(run.mask.shape[::-1]) * steps[0] < 2 * AXES + 2 * steps[0]).all()
        peak = places.reshape(-1, 3)[run.pressure.values.argmax()]
        assert np.linalg.norm(peak - inlet) < steps[0]
        return places[0, 0, 0], steps[0]


@settings(max_examples=4)
@given(st.integers(0, 2**32))
def test_a_scan_keeps_its_coordinates_however_it_is_tilted(tmp_path_factory, seed):
    folder, inlet = tmp_path_factory.mktemp("scan"), CENTRE + np.array([15, 5, -4])
    turn = Rotation.from_quat(np.random.default_rng(seed).normal(size=4)).as_matrix()
    scan = save_scan(folder / "a.nii", turn if seed else None)
    petscnet.simulate(**START, domain=scan, domain_label=(3, 5), inlet=inlet, output=folder / "run")
    first, step = check_ellipsoid(folder / "run", inlet)
    geometry = ElementTree.parse(folder / "run/fields.xdmf").find(".//Geometry")
    origin, spacing = (np.array(item.text.split(), float)[::-1] for item in geometry)
    assert origin + spacing / 2 == pytest.approx(first) and spacing == pytest.approx(step)
    assert read_fields(folder / "run/final.h5")[1]["format_version"] == 3


def test_a_polygon_with_y_downward_keeps_that(tmp_path):
    (path := tmp_path / "a.csv").write_text("100,50\n180,50\n100,90\n")
    options = {"domain": path, "domain_y": "down", "frame": "file", "inlet": (110, 80)}
    petscnet.simulate(**options, N=32, max_steps=0, output=tmp_path / "run", quiet=True)
    with petscnet.load(tmp_path / "run") as run:
        assert (run.mask == ((run.x - 100) / 80 + (run.y - 50) / 40 < 1)).all()
        peak = run.pressure[run.pressure.argmax(...)]
        assert (float(peak.x), float(peak.y)) == pytest.approx((110, 80), abs=2.5)


def test_a_preset_is_the_same_run_at_any_length(tmp_path):
    for name, frame in ("unit", {}), ("mm", {"frame": 120}):
        petscnet.simulate(
            preset="organ", N=12, max_steps=2, quiet=True, output=tmp_path / name, **frame
        )
    with petscnet.load(tmp_path / "unit") as unit, petscnet.load(tmp_path / "mm") as mm:
        assert np.allclose(mm.x, 120 * unit.x) and mm.attrs["inlet"] == (39.6, 60, 60)
        assert np.allclose(mm.modulus, unit.modulus, rtol=1e-9)


@pytest.mark.slow
def test_a_surfaces_run_resumes_repeats_and_refines_without_its_file(tmp_path):
    surface, inlet = tmp_path / "a.stl", CENTRE + np.array([15, 5, -4])
    trimesh.creation.icosphere(3).apply_scale(AXES).apply_translation(CENTRE).export(surface)
    words = ["-preset", "organ", "-frame", "file", "-domain", surface, "-inlet", "55,-115,296"]
    words += ["-output", run := tmp_path / "run", "-resume"]
    command(*words, "-N", 16, "-max_steps", 1, ranks=2)
    surface.unlink()
    assert "changes" not in command(*words, "-N", 16, "-max_steps", 2, ranks=2).stdout
    first, step = check_ellipsoid(run, inlet)
    petscnet.simulate(options_file=run / "options.opts", max_steps=0, output=tmp_path / "again")
    assert check_ellipsoid(tmp_path / "again", inlet)[0] == pytest.approx(first)
    command(*words, "-N", 32, "-max_steps", 3)
    with petscnet.load(run) as finer:
        assert finer.mask.shape == (16, 22, 32)
        assert [float(finer[axis][0]) for axis in "xyz"] == pytest.approx(first - step / 4)
    assert "cannot change -frame" in command(*words, "-frame", 5, status=2).stderr
    assert (
        "spans x from 10 to 70"
        in command(*words, "-N", 32, "-inlet", "0,0,0", status=2, ranks=2).stderr
    )


def test_the_preview_lists_the_labels_and_the_box(tmp_path, capsys):
    words = ["-dim", "3", "-N", "16", "-domain", str(save_scan(tmp_path / "a.nii"))]
    words += ["-frame", "file", "-output", str(tmp_path)]
    preview.main([*words, "-domain_label", "5"])
    assert "box: x from 40 to 70, y from -140 to -100" in capsys.readouterr().out
    preview.main(words)
    assert "are 3 (1" in (said := capsys.readouterr().err) and "9 (1)." in said


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"domain_label": 4}, r"no label 4\. Its labels.* 3 \(\d+\), 5 \(\d+\), 9 \(1\)"),
        ({"domain_label": "3,5", "inlet": (0, 0, 0)}, "spans x from 10 to 70, y from -140 to"),
        ({"domain_label": "liver"}, "whole numbers"),
        ({"domain": "1-x"}, "-frame file takes its coordinates from -domain"),
        ({"domain": "1-x", "frame": 2, "domain_label": 1}, "-domain_label needs"),
        ({"frame": -1}, "a length or the word file"),
        ({"domain": "a.csv", "dim": 2, "inlet": (1, 1), "domain_turn": 5}, "one of the two"),
    ],
)
def test_bad_input_is_told_what_there_is(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        petscnet.simulate(**START | {"domain": save_scan(tmp_path / "a.nii")} | options)
