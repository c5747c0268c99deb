"""A run beside a real network: alignment, the least width, and chance."""

import h5py
import networkx as nx
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw

from petscnet import InputError, compare_networks, simulate
from tests.analysis.network import drawing
from tests.analysis.network.drawing import Stroke

ALONG = np.linspace(0, 1, 40)
HALF = 0.42 * np.sin(np.pi * ALONG**0.7) * (1 - 0.3 * ALONG)
OUTLINE = np.r_[0.5 + HALF, 0.5 - 0.7 * HALF[::-1]] + 1j * (0.04 + 0.92 * np.r_[ALONG, ALONG[::-1]])
VEINS = [
    Stroke(0.5 + 0.06j, 0.5 + 0.85j, 0.03),
    Stroke(0.5 + 0.25j, 0.75 + 0.42j, 0.024),
    Stroke(0.5 + 0.4j, 0.35 + 0.55j, 0.024),
]
# Too thin for the run's cells, which are 0.01 wide: they only show the outline.
MARGIN = [Stroke(a, b, 0.006) for a, b in zip(OUTLINE, np.roll(OUTLINE, 1), strict=True) if a != b]


def grown(path, strokes=VEINS):
    blade = Image.new("1", (100, 100))
    ImageDraw.Draw(blade).polygon([(100 * z.real - 0.5, 100 * z.imag - 0.5) for z in OUTLINE], 1)
    return drawing.save(path / "final.h5", drawing.draw(strokes, 100, mask=np.array(blade)))


def traced(path, strokes, turn=0.0, scale=1.0, mirrored=False):
    image = Image.new("L", (640, 560), 255)
    for *ends, width, _ in strokes:
        ends = np.subtract(ends, drawing.CENTRE)
        ends = (
            310 + 280j + 500 * scale * drawing.heading(turn) * (ends if mirrored else ends.conj())
        )
        ImageDraw.Draw(image).line([(z.real, z.imag) for z in ends], 0, round(500 * scale * width))
    image.save(path)
    return path


@settings(max_examples=2, derandomize=True, deadline=None, phases=[Phase.generate])
@given(st.integers(0, 2**32))
def test_a_tracing_in_another_frame_is_aligned_and_cut_down(tmp_path_factory, seed):
    folder, random = tmp_path_factory.mktemp("leaf"), np.random.default_rng(seed)
    pose = random.uniform(0, 360), random.uniform(0.7, 1), bool(seed)
    both = compare_networks(grown(folder), traced(folder / "veins.png", VEINS + MARGIN, *pose))
    assert both["picture"]["min_width"] == pytest.approx(0.015)
    assert both["picture"]["loops"] == 0
    assert both["picture"]["total_length"] == pytest.approx(drawing.total_length(VEINS), rel=0.06)
    assert both["shared_length"] > 0.9 > 0.35 > both["shared_length_by_chance"] > 0.05


@pytest.mark.slow
def test_a_graph_is_aligned_too(tmp_path):
    graph = nx.Graph()
    midrib = [
        Stroke(0.5 + a, 0.5 + b, 0.03) for a, b in [(0.06j, 0.25j), (0.25j, 0.4j), (0.4j, 0.85j)]
    ]
    for *ends, width, _ in midrib + VEINS[1:] + MARGIN:
        for z in ends:
            graph.add_node(z, x=float((70j * z).real), y=float((70j * z).imag + 9))
        graph.add_edge(*ends, width=70 * width)
    both = compare_networks(grown(tmp_path), drawing.save_graph(tmp_path / "leaf.graphml", graph))
    assert (both["picture"]["tips"], both["picture"]["junctions"]) == (4, 2)
    assert both["shared_length"] > 0.95 and both["distance"] < 0.05


def test_another_leafs_tracing_is_refused(tmp_path):
    corners = [0.05 + 0.4j, 0.95 + 0.4j, 0.95 + 0.6j, 0.05 + 0.6j]
    strip = [Stroke(a, b, 0.02) for a, b in zip(corners, np.roll(corners, 1), strict=True)]
    with pytest.raises(InputError, match="does not fit the run's outline"):
        compare_networks(grown(tmp_path), traced(tmp_path / "other.png", strip))


def test_unrelated_lines_share_what_chance_gives(tmp_path):
    """Upright lines against level ones: a fifth of the square lies within reach of either."""
    lines = [Stroke(x + 0j, x + 1j, 0.02) for x in (np.arange(6) + 0.5) / 6]
    fields = drawing.draw(lines, 150)
    Image.fromarray(fields.modulus.T > 0.5).save(tmp_path / "level.png")
    run = drawing.save(tmp_path / "final.h5", fields)
    with h5py.File(run, "r+") as file:
        file["pressure"][...] = 0
    both = compare_networks(run, tmp_path / "level.png")
    assert both["shared_length_by_chance"] == pytest.approx(6 * (0.02 + 2 / 150), rel=0.1)
    assert both["shared_length"] == pytest.approx(both["shared_length_by_chance"], rel=0.15)


@pytest.mark.slow
def test_runs_are_ranked_and_the_real_leaf_is_set_among_them(tmp_path):
    runs = [grown(tmp_path / str(k), VEINS[:k]) for k in (1, 3, 2)]
    real = traced(tmp_path / "veins.png", VEINS + MARGIN)
    found = compare_networks(runs, real)
    assert [member.pop("rank") for member in found["members"]] == [3, 1, 2]
    assert found["members"][2] == compare_networks(runs[2], real)
    (tips,) = (row for row in found["means"] if row["measure"] == "tips")
    assert (tips["mean"], tips["real"], tips["is_typical"]) == (3, 4, True)


def test_a_tracing_turns_with_the_runs_photo(tmp_path):
    photo = Image.new("L", (640, 560), 255)
    corners = 310 + 280j + 500 * drawing.heading(50) * (OUTLINE - drawing.CENTRE).conj()
    ImageDraw.Draw(photo).polygon([(z.real, z.imag) for z in corners], 0)
    photo.save(tmp_path / "leaf.png")
    with h5py.File(run := grown(tmp_path), "r+") as file:
        file.attrs["options"] = f"-domain {tmp_path}/leaf.png\n-domain_fit\n-domain_turn 50\n"
    both = compare_networks(run, traced(tmp_path / "veins.png", VEINS, turn=50))
    # The fit enlarges the leaf from 0.92 to 1. A tree alone shows no blade to be aligned by.
    length = drawing.total_length(VEINS) / 0.92
    assert both["picture"]["total_length"] == pytest.approx(length, rel=0.1)
    assert both["picture"]["rooted_at"] == "inlet" and both["picture"]["tips"] == 4


@pytest.mark.slow
@pytest.mark.parametrize(("frame", "pixel"), [("file", 1), (80, 80 / 460)])
def test_a_tracing_gets_the_runs_frame(tmp_path, frame, pixel):
    photo, corners = (
        Image.new("L", (640, 560), 255),
        310 + 280j + 500 * (OUTLINE - drawing.CENTRE).conj(),
    )
    ImageDraw.Draw(photo).polygon([(z.real, z.imag) for z in corners], 0)
    photo.save(tmp_path / "leaf.png")
    options = {"domain": tmp_path / "leaf.png", "domain_fit": True, "N": 100, "max_steps": 0}
    simulate(**options, frame=frame, output=tmp_path / "run", quiet=True)
    stalk = (310, 500) if frame == "file" else (37, 2)
    both = compare_networks(tmp_path / "run", traced(tmp_path / "veins.png", VEINS), inlet=stalk)
    length = 500 * pixel * drawing.total_length(VEINS)
    assert both["picture"]["total_length"] == pytest.approx(length, rel=0.05)
    assert both["picture"]["rooted_at"] == "inlet" and both["picture"]["tips"] == 4
