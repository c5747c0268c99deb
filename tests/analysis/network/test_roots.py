"""Where a run's graph is rooted."""

from dataclasses import replace

import numpy as np
import pytest

from petscnet.analysis.network.graph import find_network
from petscnet.analysis.network.measures import measure
from tests.analysis.network import drawing
from tests.analysis.network.drawing import CENTRE, Stroke, cell_centres, draw, heading


def fed_at(fields, *inlets):
    points = cell_centres(fields.mask.shape[::-1])
    return replace(fields, pressure=-np.min([abs(points - inlet) for inlet in inlets], axis=0))


@pytest.mark.parametrize("strokes", [drawing.binary_tree(), drawing.binary_tree()[1:3]])
def test_a_stalk_that_is_a_sink_gives_the_same_measures(strokes):
    fields = draw(drawing.turned(strokes, 25), 150)
    fed = measure(find_network(fields))
    drained = measure(find_network(replace(fields, pressure=3 - fields.pressure)))
    assert (fed.pop("rooted_at"), drained.pop("rooted_at")) == ("source", "sink")
    assert drained == fed


@pytest.mark.parametrize(("gap", "components"), [(0.04, 1), (0.09, 3)])
def test_veins_that_stop_just_short_of_an_inlet_meet_there(gap, components):
    rays = [Stroke(*CENTRE + np.multiply([gap, 0.4], heading(a)), 0.01) for a in (0, 110, 230)]
    measures = measure(find_network(fed_at(draw(rays, 200), CENTRE)))
    assert measures["components"] == components
    if components == 1:
        assert (measures["tips"], measures["junctions"], measures["edges"]) == (3, 1, 3)
        assert measures["total_length"] == pytest.approx(1.2, rel=0.01)
        assert measures["branching_angles"] == pytest.approx([110, 120], abs=2)
        assert measures["inlets"] == [pytest.approx([0.5, 0.5])]


def test_each_of_two_inlets_roots_its_own_tree():
    def tree(x):
        knot = x + 0.4j
        return [Stroke(x + 0.1j, knot), *(Stroke(knot, knot + 0.3j + s) for s in (-0.12, 0.12))]

    bridge = Stroke(0.31 + 0.55j, 0.69 + 0.55j, strength=0.3)
    fields = fed_at(draw([*tree(0.25), *tree(0.75), bridge], 150), 0.25 + 0.1j, 0.75 + 0.1j)
    network = find_network(fields)
    assert np.allclose(network.inlets, [(0.25, 0.1), (0.75, 0.1)], atol=0.01)
    graph = network.graph
    assert measure(network)["components"] == 1
    for one, other, edge in graph.edges(data=True):
        heights = [graph.nodes[node]["place"][1] for node in (one, other, edge["upstream"])]
        assert heights[2] == pytest.approx(min(heights), abs=0.02)


def test_a_given_inlet_overrules_the_pressure():
    tip = drawing.fork()[1].end
    measures = measure(
        find_network(draw(drawing.fork(), 150), inlets=np.array([[tip.real, tip.imag]]))
    )
    assert measures["branching_angles"] == pytest.approx([150], abs=2)
