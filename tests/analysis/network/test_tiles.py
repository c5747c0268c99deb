"""Neither the tiles nor the ranks that share them change a result."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from PIL import Image

from petscnet import measure_network
from petscnet.analysis.network import tiles
from petscnet.analysis.network.graph import find_network
from petscnet.analysis.network.measures import measure
from tests.analysis.network import drawing
from tests.analysis.network.test_masks import honeycomb
from tests.analysis.network.test_symmetry import random_field
from tests.ranks import on_ranks
from tests.support import command, python, slow

SMALL = {2: (48, 56), 3: (24, 24, 32)}
KEYS = ("tips", "junctions", "loops", "total_length", "mean_radius", "peak_flux", "nesting_ratio")


def whole_and_tiled(fields, threshold=None):
    with pytest.MonkeyPatch.context() as patch:
        whole = measure(find_network(fields, threshold))
        patch.setattr(tiles, "SIDES", SMALL)
        tiled = measure(find_network(fields, threshold))
    return [{key: each[key] or 0 for key in KEYS} for each in (whole, tiled)]


@settings(max_examples=4, derandomize=True, deadline=None, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.sampled_from([0.04, "auto"]), st.sampled_from([1, 1.3]))
def test_any_field_is_the_same_in_tiles(seed, threshold, height):
    fields = random_field(seed, (110, 130), (1.3, 1.1 * height), masked=seed % 2)
    whole, tiled = whole_and_tiled(fields, threshold)
    # A way uphill from a crest ends with its tile's halo, which is a few pixels here.
    assert tiled == pytest.approx(whole, rel=5e-3 if threshold == "auto" else 1e-9)
    assert whole["junctions"]


def test_a_volume_is_the_same_in_tiles():
    whole, tiled = whole_and_tiled(drawing.draw_in_space(drawing.tree_in_space(), 56))
    assert tiled == pytest.approx(whole, rel=1e-9) and whole["tips"] == 5


def in_small_tiles(paths):
    from petscnet.runtime.mpi import MPI

    with mock.patch.object(tiles, "SIDES", SMALL):
        return [measure_network(path, "auto", comm=MPI.COMM_WORLD) for path in paths]


@pytest.mark.parametrize("ranks", [2, *(slow(n) for n in (1, 3, 4))])
def test_the_ranks_share_the_tiles(tmp_path, monkeypatch, ranks):
    Image.fromarray(honeycomb(0, 3, 120)).save(mask := tmp_path / "mask.png")
    paths = [mask, drawing.save(tmp_path / "plane.h5", random_field(0, (110, 130), masked=True))]
    paths += [drawing.save_lattice(tmp_path / "space.h5", 32, 16, 3, 3)] * (ranks > 2)
    monkeypatch.setattr(tiles, "SIDES", SMALL)
    assert on_ranks(ranks, in_small_tiles, paths) == [measure_network(p, "auto") for p in paths]


@pytest.mark.slow
def test_the_command_speaks_once_and_a_bad_tile_stops_every_rank(tmp_path):
    drawing.save_lattice(tmp_path / "final.h5", 700, 100)
    assert command("network", tmp_path, ranks=2).stdout.count("loops                 36\n") == 1
    modulus = np.ones((700, 40))
    modulus[-1] = np.nan
    drawing.write_fields(tmp_path / "final.h5", {"m1": modulus, "m2": modulus, "pressure": modulus})
    assert "not finite" in command("network", tmp_path, ranks=2, status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "period", "dimension", "loops"), [(12_000, 120, 2, 99**2), (512, 64, 3, 833)]
)
def test_a_large_field_keeps_its_thin_veins_in_bounded_memory(
    tmp_path, cells, period, dimension, loops
):
    path = drawing.save_lattice(tmp_path / "final.h5", cells, period, dimension)
    script = (
        "import petscnet, resource, sys;"
        "print(petscnet.measure_network(sys.argv[1])['loops'], resource.getrusage(0).ru_maxrss)"
    )
    try:
        found, kilobytes = map(int, python("-c", script, path, timeout=1200).stdout.split())
    finally:
        path.unlink()
    assert found == loops and kilobytes < 2e6
