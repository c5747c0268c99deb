"""Flows on the graph, against sums that are known and against the field's own flux."""

import json
import shutil

import h5py
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.linalg import null_space
from skimage.segmentation import watershed

import petscnet
from petscnet.analysis.network.drainage import feeding_points
from petscnet.analysis.network.flows import find_flows
from petscnet.analysis.network.graph import downstream
from petscnet.analysis.network.perfusion import Perfusion
from petscnet.analysis.network.reading import read_network
from petscnet.cli.network import main
from tests.analysis.network import drawing
from tests.analysis.network.drawing import Stroke
from tests.support import command

LEAF = {"preset": "leaf", "size": (0.7, 1), "tolerance": 3e-3, "t_end": 5, "snapshot_interval": 0}
LEAF |= {"domain": "0.41*sin(pi*y^0.72)^0.9*(1-0.55*y)-abs(x-0.35)", "inflow": 0.004, "quiet": True}


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("petscnet.cli.network.save_overlay", lambda *arguments: None)


def drawn_run(folder, fields, options):
    with h5py.File(drawing.save(folder / "final.h5", fields), "r+") as file:
        file.attrs["options"] = options
    return folder


def entering(graph):
    """What each node must be given from outside."""
    balance = dict.fromkeys(graph, 0.0)
    for one, other, vein in graph.edges(data=True):
        balance[vein["upstream"]] += vein["flow"]
        balance[other if vein["upstream"] == one else one] -= vein["flow"] - vein["drained"]
    return balance


def check_sums(graph, inflow):
    balance = entering(graph)
    at_roots = sum(balance.pop(node) for node, is_root in graph.nodes(data="is_root") if is_root)
    assert at_roots == pytest.approx(inflow, rel=1e-8)
    assert graph.size("drained") == pytest.approx(inflow, rel=1e-8)
    assert max(map(abs, balance.values()), default=0) < 1e-9 * inflow


def read_swc(path):
    """The rows, and each one's children."""
    rows = np.loadtxt(path)
    assert (
        np.array_equal(rows[:, 0], np.arange(1, len(rows) + 1)) and (rows[:, 6] < rows[:, 0]).all()
    )
    return rows, [np.flatnonzero(rows[:, 6] == number) for number in rows[:, 0]]


def check_tree(path):
    rows, children = read_swc(path)
    (root,) = np.flatnonzero(rows[:, 6] == -1)
    assert len(children[root]) == len(children[children[root][0]]) == 1
    for row, after in zip(rows, children, strict=True):
        assert len(after) <= 2 and row[5] > 0
        assert np.all(np.linalg.norm(rows[after, 2:5] - row[2:5], axis=1) > 0)
        if len(after) == 2:
            assert np.sum(rows[after, 5] ** 3) == pytest.approx(row[5] ** 3, rel=2e-3)
    return rows


@settings(max_examples=5)
@given(st.integers(0, 2**32), st.sampled_from([None, 0.02]))
def test_flows_add_up_in_any_mesh_and_its_tree_forks_in_two(tmp_path_factory, seed, min_width):
    mesh, folder = drawing.random_mesh(seed, 12), tmp_path_factory.mktemp("mesh")
    place = {n: complex(at["x"], at["y"]) * 0.9 + 0.05 + 0.05j for n, at in mesh.nodes.items()}
    strokes = [
        Stroke(place[a], place[b], 0.015 + w / 2, 50 * w) for a, b, w in mesh.edges(data="width")
    ]
    inlet = f"-inlet {strokes[0].start.real},{strokes[0].start.imag}\n-inflow 3\n"
    network = read_network(
        drawn_run(folder, drawing.draw(strokes, 100), inlet), min_width=min_width
    )
    Perfusion(network).save(folder)
    check_sums(network.graph, 3)
    assert check_tree(folder / "tree.swc")[0, 5] > 0


def test_two_ways_share_the_flow_as_their_conductances(tmp_path):
    """All leaves beyond a ring, whose left side conducts twice as well as its right."""
    low, high = 0.5 + 0.25j, 0.5 + 0.7j
    strokes = [Stroke(0.5 + 0.05j, low), Stroke(high, 0.5 + 0.95j)]
    for x, strength in (0.25, 1.0), (0.75, 0.5):
        strokes += [Stroke(end, x + 0.475j, strength=strength) for end in (low, high)]
    options = "-inlet 0.5,0.05\n-inflow 3\n-sink (y>0.9)*(abs(x-0.5)<0.01)\n"
    network = read_network(drawn_run(tmp_path, drawing.draw(strokes, 200), options))
    assert sorted(find_flows(network).flow) == pytest.approx([1, 2, 3, 3], rel=0.04)


def test_tissue_goes_to_the_vein_up_its_slope_and_not_to_the_nearest(tmp_path):
    """The pressure's valley lies at x = 0.35, close to the left of two veins."""
    fields = drawing.draw([Stroke(x + 0j, x + 1j, 0.03) for x in (0.25, 0.75)], 100)
    x = drawing.cell_centres(100).real
    fields.pressure[...] = np.maximum(-4 * abs(x - 0.25), -abs(x - 0.75))
    network = read_network(drawn_run(tmp_path, fields, "-inlet 0.25,0;0.75,0\n-inflow 1\n"))
    assert sorted(find_flows(network).flow) == pytest.approx([0.35, 0.65], abs=0.011)


def test_an_inlet_far_from_the_veins_gets_a_stem_and_a_loose_piece_no_flow(tmp_path):
    strokes = [Stroke(0.5 + 0.3j, 0.5 + 0.9j), Stroke(0.1 + 0.7j, 0.3 + 0.9j)]
    network = read_network(drawn_run(tmp_path, drawing.draw(strokes, 150), "-inlet 0.5,0.1\n"))
    flows = find_flows(network)
    assert sorted(flows.flow) == pytest.approx([0, 0.01])
    assert network.graph.nodes[flows.roots[0]]["place"] == pytest.approx([0.5, 0.1])


def flux_across(fields, h, path):
    """The flux through a vein's middle, from valley to valley. None if it merges with another."""
    middle, dimension = len(path) // 2, path.shape[1]
    t = (path[middle + 1] - path[middle - 1]) / np.linalg.norm(path[middle + 1] - path[middle - 1])
    offsets = np.moveaxis(np.indices((121,) * (dimension - 1)) - 60, 0, -1) * h / 2
    cells = np.moveaxis(path[middle] + offsets @ null_space(t[None]).T, -1, 0)[::-1] / h - 0.5
    modulus, *flux = (ndimage.map_coordinates(each, cells, order=1) for each in fields)
    basins, centre = watershed(-modulus, connectivity=dimension - 1), (60,) * (dimension - 1)
    basin = basins == basins[centre]
    rim = ndimage.binary_dilation(basin) & ~basin
    if modulus[rim].max() > modulus[centre] / 2 or modulus[basin].max() > 1.2 * modulus[centre]:
        return None
    return np.tensordot(t, flux, 1)[basin].sum() * (h / 2) ** (dimension - 1)


def flow_over_flux(folder, share):
    """At the middle of each distinct vein that has this share of the inflow, for an even sink."""
    Perfusion(network := read_network(folder))
    veins, inflow = [*network.graph.edges.values()], network.graph.size("drained")
    veins = [vein for vein in veins if vein["flow"]]
    lines = [vein["path"][downstream(vein)][1:-1] for vein in veins]
    halves = [2 * k + (np.arange(len(line)) >= len(line) // 2) for k, line in enumerate(lines)]
    half = np.concatenate(halves)
    radii = np.array([vein["radius"] for vein in veins])[half // 2]
    cells = half[feeding_points(network, np.concatenate(lines), radii)]
    given = inflow * np.bincount(cells, minlength=2 * len(veins))[::2] / len(cells)
    with petscnet.load(folder) as run:
        h, axes = max(run.attrs["size"]) / max(run.mask.shape), range(run.mask.ndim)
        slope = np.gradient(np.where(run.mask, run.pressure, np.nan), h)[::-1]
        C = [[run[f"C{min(i, j) + 1}{max(i, j) + 1}"].values for j in axes] for i in axes]
        flux = [-run.attrs["r"] * slope[i] - sum(C[i][j] * slope[j] for j in axes) for i in axes]
        fields = np.nan_to_num([run.modulus.values, *flux])
    return np.sort(
        [
            (vein["flow"] - lost) / through
            for vein, line, lost in zip(veins, lines, given, strict=True)
            if vein["flow"] > share * inflow
            and len(line) > 2
            and (through := flux_across(fields, h, network.source.user.to_model(line)))
        ]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "D"), [(200, 0.02), (400, 0.01)])
def test_a_grown_veins_flow_is_the_fields_flux_through_its_section(tmp_path, cells, D):
    petscnet.simulate(
        **LEAF, N=(0.7 * cells, cells), D=D, inlet=(0.35, 0.02), seed=1, output=tmp_path
    )
    ratios = flow_over_flux(tmp_path, 0.05)
    print(len(ratios), "veins; flow over flux:", ratios.round(2), np.median(ratios))
    assert len(ratios) >= 8 and np.median(ratios) == pytest.approx(1, abs=0.05)
    assert np.mean(abs(ratios - 1) < 0.15) >= 0.75


SMALL = {"preset": "fast", "N": 60, "D": 0.03, "c": 12, "t_end": 4, "quiet": True}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"inlet": "0.2,0.1;0.8,0.1", "leak": "0.3"},
        {"inlet": "0.5,0.1", "sink": "y>0.7", "frame": 1.0},
        {"inlet": "0.5,0.1", "loads": 3, "fluctuation": 1},
        {"inlet": "0.5,0.1", "loads": 3, "fluctuation": 3, "fluctuation_model": "gaussian"},
        {"inlet": "0.5,0.1", "growth": "0.5+t/8", "refine": True, "leak": "0.3"},
        {"source": "-exp(-1000*((x-0.5)^2+(y-0.1)^2))*(1+t/2)"},
    ],
    ids=lambda options: ",".join(options),
)
def test_the_roots_carry_the_inflow_of_any_load_at_any_threshold(tmp_path, options):
    petscnet.simulate(**SMALL, **options, output=tmp_path)
    inflow = 0.01
    if "source" in options:
        bump = 3 * np.exp(-1000 * abs(drawing.cell_centres(60) - 0.5 - 0.1j) ** 2)
        inflow = (bump - bump.mean()).clip(0).mean()
    for threshold in 0.04, 0.1, "auto":
        Perfusion(network := read_network(tmp_path, threshold))
        check_sums(network.graph, inflow)
        assert len(network.inlets) == 1 + (";" in options.get("inlet", ""))


@pytest.mark.slow
def test_a_frame_scales_the_lengths_and_leaves_the_flows_on_any_ranks(tmp_path):
    petscnet.simulate(**SMALL, inlet=(0.5, 0.1), output=tmp_path / "unit")
    petscnet.simulate(**SMALL, inlet=(40, 8), frame=80, output=tmp_path / "mm")
    main([str(tmp_path / "unit")])
    command("network", tmp_path / "mm", "-root_radius", 1.5, ranks=2)
    unit, mm = (nx.read_graphml(tmp_path / name / "graph.graphml") for name in ("unit", "mm"))
    for name, factor in {
        "length": 80,
        "radius": 80,
        "flow": 1,
        "flux": 1,
        "conductance": 1,
    }.items():
        before, after = (sorted(x for *_, x in each.edges(data=name)) for each in (unit, mm))
        assert after == pytest.approx(np.multiply(factor, before), rel=1e-6)
    assert json.loads((tmp_path / "mm/network.json").read_text())["inlets"] == [
        pytest.approx([40, 8])
    ]
    assert check_tree(tmp_path / "mm/tree.swc")[0, 5] == pytest.approx(1.5)


def test_a_run_that_has_lost_its_inputs_keeps_its_graph(tmp_path, capsys):
    np.save(tmp_path / "sink.npy", np.ones((100, 100)))
    options = f"-inlet 0.5,0.1\n-sink {tmp_path}/sink.npy\n"
    run = drawn_run(tmp_path / "run", drawing.draw(drawing.fork(), 100), options)
    main([str(run)])
    assert (run / "tree.swc").exists()
    shutil.move(tmp_path / "sink.npy", tmp_path / "gone.npy")
    main([str(run)])
    assert "gets no flows" in capsys.readouterr().err and not (run / "tree.swc").exists()
    assert nx.read_graphml(run / "graph.graphml").number_of_edges() == 3


def test_a_bare_ring_has_flows_and_no_tree(tmp_path):
    ring = 0.5 ** ((abs(drawing.cell_centres(80) - 0.5 - 0.5j) - 0.3) / 0.02) ** 2
    network = read_network(drawn_run(tmp_path, drawing.as_fields(ring), "-inlet 0.5,0.2\n"))
    assert Perfusion(network).save(tmp_path) == []
    (vein,) = network.graph.edges.values()
    assert (vein["flow"], vein["drained"]) == pytest.approx((0.005, 0.01), rel=0.05)
