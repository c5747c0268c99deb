"""Scans as domains and as fields. Each is a picture of solids whose places are known in mm."""

import locale
import shutil
import sys

import nibabel
import numpy as np
import pytest
import SimpleITK as itk
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import petscnet
from petscnet.inputs.images import image_field
from petscnet.inputs.outlines import read_outline
from petscnet.mesh.block import Block
from petscnet.runtime.errors import InputError
from petscnet.settings.options import Settings
from tests.ranks import on_ranks
from tests.support import slow, whole

CENTRE, RADII, SPOT = np.array([40, -20, 100]), np.array([20, 15, 10]), np.array([48, -25, 102])
GRID = Block((24, 24, 24), (1, 1, 1))
LINES = [line.ravel() for line in GRID.centres]


@pytest.fixture(autouse=True)
def own_locale():
    """ITK's writers change it too."""
    before = locale.setlocale(locale.LC_ALL)
    yield before
    locale.setlocale(locale.LC_ALL, before)


def organ(points):
    return np.linalg.norm((points - CENTRE) / RADII, axis=-1) < 1


def spot(points):
    return np.linalg.norm(points - SPOT, axis=-1) < 4


def scanned(solid, edges=((1, 0, 0), (0, -1, 0), (0, 0, 2)), cells=(48, 44, 20)):
    affine = nibabel.affines.from_matvec(np.array(edges, float))
    affine[:3, 3] = CENTRE - affine[:3, :3] @ np.subtract(cells, 1) / 2
    points = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(cells), 0, -1))
    return nibabel.Nifti1Image(solid(points).astype(np.int16), affine)


def save(path, image):
    """Other formats are converted by ITK, which has its own idea of left and right."""
    if ".nii" in path.name:
        image.to_filename(path)
        return path
    image.to_filename(path.parent / "source.nii")
    volume = itk.ReadImage(str(path.parent / "source.nii"))
    if path.suffix:
        itk.WriteImage(volume, str(path))
        return path
    path.mkdir()
    writer = itk.ImageFileWriter()
    writer.KeepOriginalImageUIDOn()
    axes = np.reshape(volume.GetDirection(), (3, 3)).T[:2].ravel()
    for k in range(volume.GetDepth()):
        plane, place = volume[:, :, k], volume.TransformIndexToPhysicalPoint((0, 0, k))
        tags = {"0020|0032": place, "0020|0037": axes, "0020|000e": ["1.2.3"], "0008|0060": ["CT"]}
        for tag, values in tags.items():
            plane.SetMetaData(tag, "\\".join(map(str, values)))
        writer.SetFileName(str(path / f"{7 * k % volume.GetDepth()}.dcm"))  # in no order
        writer.Execute(plane)
    return path


def read(path, **options):
    return read_outline(path, Settings(size=(1, 1, 1), domain_fit=True, **options))


def centres_in_mm(outline):
    return outline.move.inverse()(np.stack(np.broadcast_arrays(*GRID.centres), axis=-1))


def assert_is_the_organ(outline):
    found, true = outline.covers(*LINES), organ(centres_in_mm(outline))
    assert (found & true).sum() > 0.9 * (found | true).sum()
    scales = np.linalg.svd(outline.move.matrix, compute_uv=False)
    assert scales == pytest.approx(scales[0]) and np.linalg.det(outline.move.matrix) > 0


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nrrd", "a.nhdr", "a.mha", "a.mhd", "series"])
def test_every_format_has_the_organ_at_its_place(tmp_path, name, own_locale):
    path, before = (
        save(tmp_path / name, scanned(organ)),
        locale.setlocale(locale.LC_ALL, own_locale),
    )
    assert_is_the_organ(read(path))
    assert locale.setlocale(locale.LC_ALL) == before


def test_a_series_is_found_from_one_slice_and_refused_without_another(tmp_path):
    folder = save(tmp_path / "series", scanned(organ))
    assert_is_the_organ(read(folder / "3.dcm"))
    (folder / "10.dcm").unlink()
    with pytest.raises(InputError, match="from 2 to 4 apart"):
        read(folder)
    with pytest.raises(InputError, match="holds no DICOM"):
        read(tmp_path)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    path = save(tmp_path / "a.nrrd", scanned(organ))
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    with pytest.raises(InputError, match="pip install SimpleITK"):
        read(path)


@settings(max_examples=6)
@given(st.tuples(*[st.integers(-180, 180)] * 3), st.sampled_from([0, 0.2, -0.45]))
def test_a_field_lines_up_with_the_domain_under_any_affine(tmp_path_factory, angles, shear):
    folder = tmp_path_factory.mktemp("affine")
    turn = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    edges = turn @ [[1, 0, 0], [0, -1, shear], [0, 0, 1.25]]
    domain = save(folder / "organ.nii", scanned(organ, edges, (44, 56, 36)))
    assert_is_the_organ(outline := read(domain))
    options = Settings(size=(1, 1, 1), domain=domain, domain_fit=True)
    field = image_field(save(folder / "spot.nii", scanned(spot)), options, marks=True)
    marks = field(*GRID.centres, GRID.spacing).ravel()
    middle = np.average(centres_in_mm(outline).reshape(-1, 3), axis=0, weights=marks)
    assert middle == pytest.approx(SPOT, abs=0.3)
    volume = marks.mean() / np.linalg.det(outline.move.matrix)
    assert volume == pytest.approx(2 * scanned(spot).get_fdata().sum(), rel=0.02)


def test_a_surface_marks_a_scan_and_one_beside_it_is_refused(tmp_path):
    options = Settings(size=(1, 1, 1), domain=save(tmp_path / "a.nii", scanned(organ)))
    trimesh.creation.icosphere(2, 4).apply_translation(SPOT).export(tmp_path / "spot.stl")
    marks = image_field(tmp_path / "spot.stl", options, True)(*GRID.centres, GRID.spacing)
    is_spot = spot(centres_in_mm(read_outline(options.domain, options)))
    assert is_spot.any() and np.array_equal(marks > 0.5, is_spot)
    trimesh.creation.icosphere(1, 4).export(tmp_path / "far.stl")
    with pytest.raises(InputError, match="outside -size"):
        image_field(tmp_path / "far.stl", options, True)


@pytest.mark.parametrize("filler", [-2048, -3024])
def test_a_cts_filler_is_no_air_and_its_air_no_organ(tmp_path, filler):
    def ct(points):
        levels = np.where(organ(points), 40, -1000) + np.random.default_rng(0).normal(
            0, 15, points.shape[:3]
        )
        return np.where(np.linalg.norm((points - CENTRE)[..., :2], axis=-1) > 22, filler, levels)

    assert_is_the_organ(read(save(tmp_path / "ct.nii", scanned(ct))))


def test_hundreds_of_labels_are_all_inside(tmp_path):
    def atlas(points):
        return organ(points) * (1 + ((points - CENTRE + RADII) // [6, 3, 3]) @ [1, 7, 70])

    assert len(np.unique(scanned(atlas).dataobj)) > 200
    assert_is_the_organ(read(save(tmp_path / "atlas.nii", scanned(atlas))))


def pressure(options):
    with petscnet.Simulation(
        preset="fast", N=(12, 12, 12), max_steps=1, quiet=True, **options
    ) as run:
        run.run()
        return whole(run.comm, run.block, run.fields["pressure"])


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_a_run_keeps_its_scans_and_repeats_from_them(tmp_path, own_locale, ranks):
    (given := tmp_path / "given").mkdir()
    options = {
        "domain": str(save(given / "series", scanned(organ))),
        "inlet": save(given / "spot.mhd", scanned(spot)),
        "sink": save(given / "left.nii.gz", scanned(lambda points: points[..., 0] < 35)),
        "r": save(given / "r.nrrd", scanned(lambda points: points[..., 2] / 10)),
        "domain_fit": True,
    }
    locale.setlocale(locale.LC_ALL, own_locale)
    options["output"] = tmp_path / "run"
    first = on_ranks(ranks, pressure, options) if ranks > 1 else pressure(options)
    assert np.unravel_index(np.nanargmax(first), first.shape)[2] > 6
    shutil.rmtree(given)
    again = {"options_file": tmp_path / "run/options.opts", "output": tmp_path / "again"}
    np.testing.assert_allclose(pressure(again), first, atol=1e-3 * np.nanmax(first))
