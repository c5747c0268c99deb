"""Graphs as input: our own, other programs', and those that must be refused."""

import json

import networkx as nx
import pytest

from petscnet import InputError, measure_network
from petscnet.analysis.network import graphml
from petscnet.cli.network import main
from tests.analysis.network import drawing

KEYS = "".join(
    f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="double"/>'
    for name, owner in [("x", "node"), ("y", "node"), ("width", "edge")]
)
SOUND = (
    f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{KEYS}<graph edgedefault="undirected">'
    '<node id="a"><data key="x">0</data><data key="y">0</data></node>'
    '<node id="b"><data key="x">3</data><data key="y">4</data></node>'
    '<edge source="a" target="b"><data key="width">0.5</data></edge></graph></graphml>'
)


def test_our_own_file_gives_the_measures_again(tmp_path):
    drawing.save(tmp_path / "final.h5", drawing.draw(drawing.turned(drawing.ladder(), 20), 120))
    main([str(tmp_path)])
    first = json.loads((tmp_path / "network.json").read_text())
    again = measure_network(tmp_path / "graph.graphml")
    for key in "tips", "loops", "total_length", "areole_area", "robustness", "mean_radius":
        assert again[key] == pytest.approx(first[key], rel=2e-3)
    with pytest.raises(InputError, match="would replace"):
        main([str(tmp_path / "graph.graphml")])


def test_an_edge_in_each_direction_is_one_vein(tmp_path):
    graph = drawing.random_mesh(1)
    once = measure_network(drawing.save_graph(tmp_path / "once.graphml", graph))
    twice = measure_network(drawing.save_graph(tmp_path / "twice.graphml", nx.DiGraph(graph)))
    assert [twice[key] for key in ("edges", "loops")] == [once[key] for key in ("edges", "loops")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_one_edge_is_a_network(tmp_path, encoding):
    (path := tmp_path / "line.graphml").write_text(SOUND, encoding)
    found = measure_network(path)
    assert (found["total_length"], found["mean_radius"], found["tips"]) == (5, 0.25, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no sound GraphML"),
        (SOUND[:-30], "no sound GraphML"),
        ("<html/>", "no sound GraphML"),
        ('<!DOCTYPE g [<!ENTITY a "0.5">]>' + SOUND.replace("0.5", "&a;"), "DOCTYPE"),
        ('<!DOCTYPE g SYSTEM "beside.dtd">' + SOUND, "DOCTYPE"),
        ("<a>" * 40 + "</a>" * 40, "too large"),
        (SOUND.replace("<node", "<a/>" * 200 + "<node"), "too large"),
        (SOUND.replace(">3<", ">nan<"), "node b has no x"),
        (SOUND.replace(">3<", ">1e300<"), "node b has no x"),
        (SOUND.replace(">3<", ">three<"), "no sound GraphML"),
        (SOUND.replace('target="b"', 'target="c"'), "node c has no x"),
        (SOUND.replace('<data key="width">0.5</data>', ""), "has no width"),
        (SOUND.replace("0.5", "-1"), "negative width"),
        (SOUND.replace(">3<", ">0<").replace(">4<", ">0<"), "no edge of any length"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_graph_is_refused(tmp_path, monkeypatch, text, cause):
    monkeypatch.setattr(graphml, "_MOST_ELEMENTS", 100)
    (path := tmp_path / "bad.graphml").write_text(text)
    with pytest.raises(InputError, match=cause):
        main([str(path)])
    assert [*tmp_path.iterdir()] == [path]
