"""What a real ParaView makes of fields.xdmf and graph.vtp."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest

from tests.analysis.network.drawing import draw, draw_in_space, fork, save, tree_in_space
from tests.support import command

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("pvpython"), reason="needs ParaView's pvpython"),
]

READERS = ['XDMFReader(FileNames=["fields.xdmf"])', 'OpenDataFile("./fields.xdmf")']
PRELUDE = """
import numpy as np
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy

def fetch(source, *time):
    source.UpdatePipeline(*time)
    data = servermanager.Fetch(source)
    while data.IsA("vtkMultiBlockDataSet"):
        data = data.GetBlock(0)
    if data.IsA("vtkMultiPieceDataSet"):
        data = data.GetPiece(0)
    seen = {"points": vtk_to_numpy(data.GetPoints().GetData())}
    for prefix, group in ("", data.GetPointData()), ("cell_", data.GetCellData()):
        for k in range(group.GetNumberOfArrays()):
            seen[prefix + group.GetArrayName(k)] = vtk_to_numpy(group.GetArray(k))
    return seen
"""
FIELDS = """
reader = simple.{reader}
seen = fetch(simple.CellCenters(Input=reader), 0.0)
seen.update(times=list(reader.TimestepValues), bounds=reader.GetDataInformation().GetBounds())
seen["last"] = fetch(simple.CellCenters(Input=reader), seen["times"][-1])["pressure"]
"""
GRAPH = """
reader = simple.OpenDataFile("graph.vtp")
tubes = simple.Tube(Input=reader, Scalars=["POINTS", "radius"], VaryRadius="By Absolute Scalar")
seen = dict(fetch(reader), walls=fetch(tubes)["points"])
"""


def in_paraview(folder, script):
    (folder / "look.py").write_text(PRELUDE + script + 'np.savez("seen.npz", **seen)')
    done = subprocess.run(["pvpython", "look.py"], cwd=folder, capture_output=True, timeout=180)
    assert done.returncode == 0, done.stderr.decode()
    return dict(np.load(folder / "seen.npz"))


@pytest.fixture(scope="module", params=[2, 3])
def run(request, tmp_path_factory):
    """No two axes are alike: not in cells, size or spacing, nor in the mask or the fields."""
    folder, dimension = tmp_path_factory.mktemp("run"), request.param
    problem = {
        2: "-N 11,7 -size 2,1 -domain 2.1-x-y -initial 2+x,y/4,1+y",
        3: "-N 11,7,9 -size 2,1,3 -domain 2.1-x-y-z/4 -initial 2+x,y/4,x/8,1+y,z/16,1+z",
    }[dimension]
    times = "-source x -c 1 -dt 0.01 -t_end 0.02 -snapshot_interval 0.01"
    command(*problem.split(), *times.split(), "-output", folder, ranks=2)
    return folder, dimension


@pytest.mark.parametrize("reader", READERS)
def test_the_fields_lie_where_they_belong(run, reader):
    folder, dimension = run
    seen = in_paraview(folder, FIELDS.format(reader=reader))
    assert seen["bounds"] == pytest.approx([0, 2, 0, 1, 0, 3 if dimension == 3 else 1 / 7])
    assert seen["times"] == pytest.approx([0, 0.01, 0.02])
    x, y, z = seen["points"].T
    start = {"C11": 2 + x, "C12": y / 4, "C22": 1 + y}
    if dimension == 3:
        start |= {"C13": x / 8, "C23": z / 16, "C33": 1 + z}
    inside = x + y + (dimension == 3) * z / 4 < 2.1
    assert np.array_equal(seen["mask"], inside) and not inside.all()
    for name, values in start.items():
        assert seen[name] == pytest.approx(inside * values, rel=1e-6)
    if reader.startswith("XDMF"):  # the Xdmf3 readers evaluate no function
        squares = (len(set(name[1:])) * values**2 for name, values in start.items())
        assert seen["modulus"] == pytest.approx(inside * np.sqrt(sum(squares)), rel=1e-6)
    with h5py.File(folder / "final.h5") as file:
        assert np.array_equal(seen["last"], file["pressure"][...].ravel())


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_graph_becomes_the_tubes_that_were_drawn(tmp_path, dimension):
    if dimension == 2:
        fields = draw(fork(), (150, 180), (1, 1.2))
        tubes = [([a.real, a.imag, 0], [b.real, b.imag, 0], width / 2) for a, b, width, _ in fork()]
    else:
        tubes = tree_in_space(1, radius=0.04)
        fields = draw_in_space(tubes, (60, 48, 54), (1, 0.8, 0.9))
    save(tmp_path / "final.h5", fields)
    command("network", tmp_path, "-threshold", 0.2)
    seen = in_paraview(tmp_path, GRAPH)

    def distances(points):
        """From the nearest drawn axis, in its radii."""
        for start, end, radius in tubes:
            span, offsets = np.subtract(end, start), points - start
            along = np.clip(offsets @ span / (span @ span), 0, 1)
            yield np.linalg.norm(offsets - np.outer(along, span), axis=1) / radius

    assert np.min([*distances(seen["points"])], axis=0).max() < 0.5
    assert np.median(np.min([*distances(seen["walls"])], axis=0)) == pytest.approx(1, abs=0.15)
    assert sorted(seen["cell_radius"]) == pytest.approx(sorted(r for *_, r in tubes), rel=0.1)
    assert np.all(seen["cell_flux"] > 0)
    assert np.linalg.norm(seen["points"][seen["pressure"].argmax()] - tubes[0][0]) < tubes[0][2]


@pytest.mark.parametrize("reader", READERS)
def test_a_coarse_modulus_fills_the_same_box(tmp_path, reader):
    problem = "-N 12,8,4 -size 2,1,3 -model scalar -initial 1+x+2*y+z -dt 0.01 -t_end 0.015"
    slim = "-snapshot_interval 0.01 -snapshot_content modulus -snapshot_coarsen 2"
    command(*problem.split(), *slim.split(), "-source", "x", "-output", tmp_path, ranks=2)
    seen = in_paraview(tmp_path, FIELDS.format(reader=reader))
    x, y, z = seen["points"].T
    assert seen["bounds"] == pytest.approx([0, 2, 0, 1, 0, 3]) and len(x) == 6 * 4 * 2
    assert seen["modulus"] == pytest.approx(1 + x + 2 * y + z, rel=1e-6)
    with h5py.File(tmp_path / "final.h5") as file:
        assert np.array_equal(seen["last"], file["pressure"][...].ravel())


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("later", [False, True], ids=["by -refine", "by a resume"])
def test_a_finer_grid_is_shown_whole(tmp_path, reader, later):
    problem = ["-preset", "fast", "-source", "x", "-c", 1, "-snapshot_interval", 0.25]
    problem += ["-output", tmp_path]
    if later:
        command(*problem, "-N", 16, "-t_end", 0.5)
        command("-resume", "-N", 64, "-t_end", 1, "-output", tmp_path, ranks=2)
    else:
        command(*problem, "-N", 64, "-t_end", 1, "-growth", "0.25+0.75*t", "-refine", ranks=2)
    seen = in_paraview(tmp_path, FIELDS.format(reader=reader))
    assert seen["times"] == pytest.approx([0, 0.25, 0.5, 0.75, 1])
    assert seen["bounds"][:4] == pytest.approx([0, 1, 0, 1]) and len(seen["points"]) < 64**2
    with h5py.File(tmp_path / "final.h5") as file:
        assert np.array_equal(seen["last"], file["pressure"][...].ravel())
