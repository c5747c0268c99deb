"""From a scan to a tree and to volumes, and real vessels in three dimensions."""

import json

import morphio
import networkx as nx
import nibabel
import numpy as np
import pytest
import SimpleITK as itk
import tifffile
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import petscnet
from petscnet.analysis.network.perfusion import Perfusion
from petscnet.analysis.network.reading import read_network
from petscnet.cli.network import main
from tests.analysis.network import drawing
from tests.analysis.network.test_flows import check_sums, check_tree, drawn_run
from tests.support import command, slow

TURN = Rotation.from_euler("zx", (25, 15), degrees=True).as_matrix()
OBLIQUE = from_matvec(TURN @ np.diag([-1, 1, 1.5]), (30, -200, 75))
ENDS = np.array([(20, 20, 6), (20, 20, 24), (8, 20, 42), (32, 24, 42)])  # of a fork, along the axes


def save_fork(path, affine=OBLIQUE):
    """Returns its ends, in the patient's coordinates."""
    voxels = np.moveaxis(np.indices((40, 40, 32)), 0, -1) * (1, 1, 1.5)
    mask = np.zeros(voxels.shape[:3], bool)
    for end in ENDS[[0, 2, 3]]:
        span = end - ENDS[1]
        along = ((voxels - ENDS[1]) @ span / (span @ span)).clip(0, 1)[..., None]
        mask |= np.linalg.norm(voxels - ENDS[1] - along * span, axis=-1) < 2.6
    if path.suffix == ".tif":
        pages = mask.T[:, ::-1].astype(np.uint8)
        tifffile.imwrite(path, pages, imagej=True, metadata={"spacing": 1.5, "axes": "ZYX"})
        return ENDS + np.array([0.5, 0.5, 0.75])
    nibabel.save(nibabel.Nifti1Image(mask.astype(np.uint8), affine), path.with_suffix(".nii"))
    if path.suffix == ".nrrd":
        itk.WriteImage(itk.ReadImage(path.with_suffix(".nii")), path)
    return apply_affine(affine, ENDS / (1, 1, 1.5))


@pytest.mark.parametrize("name", ["a.nii", "a.tif", slow("a.nrrd")])
def test_a_mask_of_vessels_is_measured_where_it_lies(tmp_path, name):
    ends = save_fork(tmp_path / name)
    graph = read_network(tmp_path / name, inlet=ends[0]).graph
    places = np.array([place for _, place in graph.nodes(data="place")])
    assert len(places) == 4 and cdist(ends, places).min(axis=1).max() < 1.5
    assert graph.size("length") == pytest.approx(cdist(ends, ends[[1]]).sum(), rel=0.05)
    assert [radius for *_, radius in graph.edges(data="radius")] == pytest.approx(
        [2.6] * 3, rel=0.1
    )


def test_an_independent_reader_takes_the_tree(tmp_path):
    """Four veins leave the root, and three a junction."""
    knot = 0.5 + 0.6j
    strokes = [drawing.Stroke(0.5 + 0.3j, end) for end in (knot, 0.1 + 0.3j, 0.9 + 0.3j, 0.5)]
    strokes += [drawing.Stroke(knot, knot + 0.3 * drawing.heading(a)) for a in (20, 90, 160)]
    network = read_network(drawn_run(tmp_path, drawing.draw(strokes, 250), "-inlet 0.5,0.3\n"))
    Perfusion(network, root_radius=0.02).save(tmp_path)
    assert check_tree(tmp_path / "tree.swc")[0, 5] == pytest.approx(0.02)
    for name in "tree.swc", "tree_measured.swc":
        complaints = morphio.WarningHandlerCollector()
        tree = morphio.Morphology(tmp_path / name, warning_handler=complaints)
        assert not complaints.get_all() and len(tree.root_sections) == 1
        assert sorted(len(each.children) for each in tree.sections) == [0] * 6 + [2] * 5
        length = sum(np.linalg.norm(np.diff(s.points, axis=0), axis=1).sum() for s in tree.sections)
        assert length == pytest.approx(drawing.total_length(strokes), rel=0.03)
    assert np.median(tree.diameters) == pytest.approx(drawing.WIDTH, rel=0.15)


@pytest.mark.slow
def test_from_an_oblique_segmentation_to_files_that_lie_over_it(tmp_path):
    ends = save_fork(vessels := tmp_path / "vessels.nii")
    i, j, k = np.indices((40, 40, 32))
    labels = 7 * (np.hypot(np.hypot(i - 20, 1.3 * (j - 20)), 1.2 * (k - 16)) < 19) + 2 * (i + j < 4)
    nibabel.save(nibabel.Nifti1Image(labels.astype(np.uint8), OBLIQUE), scan := tmp_path / "a.nii")
    words = [
        "-preset",
        "organ",
        "-domain",
        scan,
        "-domain_label",
        7,
        "-N",
        40,
        "-D",
        0.03,
        "-c",
        30,
    ]
    inlet, run = ",".join(map(str, ends[0])), tmp_path / "run"
    command(*words, "-t_end", 3, "-frame", "file", "-inlet", inlet, "-output", run, ranks=2)
    command("network", run, vessels, "-territories", 3, "-threshold", 0.1, ranks=2)

    graph, volume = nx.read_graphml(run / "graph.graphml"), (labels == 7).sum() * 1.5
    both = json.loads((run / "comparison.json").read_text())
    assert both["run"]["volume"] == both["picture"]["volume"] == pytest.approx(volume, rel=0.02)
    assert both["run"]["inlets"] == both["picture"]["inlets"] == [pytest.approx(ends[0])]
    assert (both["picture"]["tips"], both["picture"]["junctions"]) == (3, 1)
    check_sums(graph, graph.size("drained"))
    check_tree(run / "tree.swc")
    original = itk.ReadImage(scan)
    over = itk.Resample(
        itk.ReadImage(run / "territories.nii.gz"), original, interpolator=itk.sitkNearestNeighbor
    )
    territories = itk.GetArrayFromImage(over).T
    assert ((territories > 0) != (labels == 7)).sum() < 0.06 * (labels == 7).sum()
    for number in 1, 2, 3:
        veins = [vein for vein in graph.edges.values() if vein["territory"] == number]
        share = sum(vein["drained"] for vein in veins) / graph.size("drained")
        assert np.mean(territories[territories > 0] == number) == pytest.approx(share, abs=0.02)
    modulus = nibabel.load(run / "modulus.nii.gz")
    peak = np.unravel_index(modulus.get_fdata().argmax(), modulus.shape)
    assert np.linalg.norm(apply_affine(modulus.affine, peak) - ends[0]) < 6

    # Without -frame, the mask moves as the domain's file did.
    plain = {"domain": scan, "domain_label": 7, "N": 24, "max_steps": 0, "inlet": (0.5, 0.5, 0.2)}
    petscnet.simulate(preset="organ", **plain, output=tmp_path / "plain", quiet=True)
    real = petscnet.compare_networks(tmp_path / "plain", vessels)["picture"]
    assert real["total_length"] == pytest.approx(both["picture"]["total_length"] / 48, rel=0.08)

    save_fork(vessels, from_matvec(np.eye(3), (500, 0, 0)))
    with pytest.raises(petscnet.InputError, match="none lies in the run's domain"):
        main([str(run), str(vessels)])


@pytest.mark.slow
def test_an_organ_in_place_of_its_vessels_is_doubted(tmp_path):
    ball = np.linalg.norm(np.indices((24,) * 3) - 11.5, axis=0) < 10
    nibabel.save(nibabel.Nifti1Image(ball.astype(np.uint8), np.eye(4)), tmp_path / "ball.nii")
    assert "too broad" in petscnet.measure_network(tmp_path / "ball.nii")["warnings"][0]
