import json

import h5py
import networkx as nx
import numpy as np
import pytest
from PIL import Image

import petscnet
from petscnet.analysis.network import measure_network, raster
from petscnet.cli.network import main
from petscnet.runtime.errors import InputError
from tests.analysis.network import drawing


def test_the_three_files_agree_with_each_other(tmp_path):
    drawing.save(tmp_path / "final.h5", drawing.draw(drawing.ladder(), 150))
    expected = measure_network(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["final.h5"]

    main([str(tmp_path)])
    assert json.loads((tmp_path / "network.json").read_text()) == expected
    assert Image.open(tmp_path / "graph.png").width > 1000
    veins = nx.read_graphml(tmp_path / "graph.graphml")
    assert len(nx.cycle_basis(veins)) == expected["loops"] == 2
    assert veins.size(weight="length") == pytest.approx(expected["total_length"])
    for *_, edge in veins.edges(data=True):
        path = np.array([point.split(",") for point in edge["path"].split()], dtype=float)
        upstream = veins.nodes[edge["upstream"]]
        assert path[0] == pytest.approx([upstream["x"], upstream["y"]])
        assert np.hypot(*np.diff(path.T)).sum() == pytest.approx(edge["length"], rel=1e-3)


def test_a_file_without_veins_says_so(tmp_path, capsys):
    path = drawing.save(tmp_path / "start.h5", drawing.as_fields(np.ones((8, 8))))
    main([str(path), "-output", str(tmp_path / "new"), "-Threshold", "0.1"])
    measures = json.loads((tmp_path / "new/network.json").read_text())
    assert (measures["edges"], measures["threshold"]) == (0, 0.1)
    assert "No veins" in capsys.readouterr().out


def test_a_large_vector_field_is_measured_on_its_own_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(raster, "OVERVIEW_SIDE", 150)
    modulus = drawing.draw(drawing.fork(), 601).modulus
    sign = (-1) ** np.arange(601)  # m and −m are the same vein, and must not cancel
    fields = {"m1": 0 * modulus, "m2": sign * modulus, "pressure": 0 * modulus}
    measures = measure_network(drawing.write_fields(tmp_path / "big.h5", fields))
    assert measures["resolution"] == 1 / 601
    assert (measures["tips"], measures["junctions"]) == (3, 1)
    assert measures["total_length"] == pytest.approx(1.07, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "required"),
        (["."], "holds no final.h5"),
        (["lost.h5"], "lost.h5"),
        ([".", "-threshold", "4"], "-threshold.*between 0 and 1"),
        ([".", "-threshold", "nan"], "-threshold.*between 0 and 1"),
        ([".", "-treshold", "0.1"], "-treshold"),
        (["lost.png"], "cannot read lost.png"),
        ([".", "-size", "2"], "for a picture"),
        (["veins.png", "."], "the run first"),
    ],
)
def test_bad_input_is_refused_and_nothing_written(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        main(arguments)
    assert not any(tmp_path.iterdir())


def test_a_run_and_a_picture_are_compared_in_the_runs_frame_and_domain(tmp_path, capsys):
    """The picture is the run's domain too, and is refitted; a ruler lies outside the leaf."""
    page = np.full((200, 300), 255, np.uint8)
    page[50:150, 100:200] = 0
    Image.fromarray(page).save(tmp_path / "leaf.png")
    fields = drawing.draw(drawing.fork(), 100)
    page[50:150, 100:200] = np.where(fields.modulus[::-1] > 0.3, 0, 255)
    page[20:180, 30:33] = 0
    Image.fromarray(page).save(tmp_path / "veins.png")
    with h5py.File(drawing.save(tmp_path / "run/final.h5", fields), "r+") as file:
        file.attrs["options"] = f"-domain {tmp_path / 'leaf.png'}\n-domain_fit true\n"

    main([str(tmp_path / "run"), str(tmp_path / "veins.png")])
    both = json.loads((tmp_path / "run/comparison.json").read_text())
    assert both["run"] == measure_network(tmp_path / "run")
    assert both["picture"] == json.loads((tmp_path / "run/picture/network.json").read_text())
    assert both["shared_length"] > 0.95
    for key in "tips", "components", "total_length", "area", "mean_branching_angle":
        assert both["picture"][key] == pytest.approx(both["run"][key], rel=0.07)
    assert np.allclose(both["picture"]["inlets"], both["run"]["inlets"])
    assert "tips                  3             3\n" in capsys.readouterr().out
    assert Image.open(tmp_path / "run/comparison.png").width > 1000
    veins = nx.read_graphml(tmp_path / "run/picture/graph.graphml")
    assert not nx.get_edge_attributes(veins, "flux")


def test_another_inputs_results_are_not_replaced_silently(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("petscnet.cli.network.save_overlay", lambda *arguments: None)
    for name, strokes in ("a.png", drawing.fork()), ("b.png", drawing.cross()):
        Image.fromarray(drawing.draw(strokes, 100).modulus > 0.3).save(tmp_path / name)
    for name, replaces in ("a.png", False), ("a.png", False), ("b.png", True):
        main([str(tmp_path / name)])
        assert (f"replace those of {tmp_path / 'a.png'}" in capsys.readouterr().err) == replaces


def test_a_file_of_another_kind_is_not_called_damaged(tmp_path):
    (tmp_path / "notes.txt").write_text("0 0\n")
    with pytest.raises(InputError, match=r"cannot measure .* Name a run's folder"):
        main([str(tmp_path / "notes.txt")])


def test_overwrite_leaves_no_graph_of_the_old_run(tmp_path, monkeypatch):
    monkeypatch.setattr("petscnet.analysis.pictures.save_picture", lambda axes, path: path.touch())
    Image.fromarray(drawing.draw(drawing.fork(), 60).modulus > 0.3).save(tmp_path / "veins.png")
    options = {"N": 8, "t_end": 0.1, "output": (run := tmp_path / "run"), "quiet": True}
    petscnet.simulate(**options)
    before = {*run.rglob("*")}
    main([str(run), str(tmp_path / "veins.png")])
    main([str(min(run.glob("snapshots/*.h5")))])
    assert len({*run.rglob("*")} - before) == 15
    petscnet.simulate(**options, overwrite=True)
    assert {*run.rglob("*")} == before
