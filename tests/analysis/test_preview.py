import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from petscnet.analysis.preview import read_coarse, read_preview
from petscnet.runtime import resampling
from tests.analysis.network.drawing import cell_centres, write_fields


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(2, 7), st.integers(1, 4), st.integers(3, 30))
def test_blocks_are_means_of_the_fine_fields_whatever_the_tiles(
    tmp_path_factory, blocks, factor, tile
):
    n = blocks * factor
    c11, c12, c22, pressure = np.random.default_rng(n).normal(size=(4, n, n))
    fields = {"C11": c11, "C12": c12, "C22": c22, "pressure": pressure}
    path = write_fields(tmp_path_factory.mktemp("run") / "a.h5", fields, size=(2, 3), time=0.5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(resampling, "TILE_CELLS", 4 * tile)
        coarse = read_preview(path, blocks)

    def means(field):
        return field.reshape(blocks, factor, blocks, factor).mean(axis=(1, 3))

    p_y, p_x = np.array(np.gradient(np.pad(pressure, 1, "edge"), 3 / n, 2 / n))[:, 1:-1, 1:-1]
    assert (coarse.model, coarse.time, coarse.size) == ("tensor", 0.5, (2, 3))
    assert np.allclose(coarse.modulus, means(np.linalg.norm([c11, c12, c12, c22], axis=0)))
    assert np.allclose(coarse.flux, means(np.hypot(c11 * p_x + c12 * p_y, c12 * p_x + c22 * p_y)))
    assert np.allclose(coarse.conductivity, [means(c11), means(c12), means(c22)])
    assert np.allclose(coarse.pressure, means(pressure))


def test_the_outside_is_blank_and_makes_no_flux(tmp_path):
    mask = np.zeros((12, 12), dtype=np.uint8)
    mask[:, :7] = 1
    fields = {"m1": 3.0 * mask, "m2": 4.0 * mask, "pressure": 9.0 * mask, "mask": mask}
    coarse = read_preview(write_fields(tmp_path / "a.h5", fields), 6)
    assert coarse.mask.all(axis=0).tolist() == [True] * 4 + [False] * 2
    assert np.isnan(coarse.modulus[:, 4:]).all()
    assert np.all(coarse.modulus[:, :4] == 5)
    assert np.all(coarse.conductivity[1, :, :4] == 12)
    assert np.all(coarse.flux[:, :4] == 0)


@pytest.mark.slow
def test_a_prime_grid_is_not_distorted_and_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(resampling, "TILE_CELLS", 64**2)
    x = cell_centres((1009, 601)).real
    path = write_fields(tmp_path / "a.h5", {"m1": x, "m2": x, "pressure": x})
    tracemalloc.start()
    coarse = read_preview(path, 50)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < x.nbytes / 2
    assert max(coarse.mask.shape) <= 50
    assert np.allclose(coarse.pressure, cell_centres(coarse.mask.shape[::-1]).real, atol=0.5 / 1009)


@given(st.tuples(*[st.integers(4, 4096)] * 3))
def test_a_picture_never_needs_more_than_128_cubed_cells(shape):
    coarse = resampling.for_picture(shape, 1024)
    assert math.prod(coarse) <= 128**3
    assert all(1 <= few <= many for few, many in zip(coarse, shape, strict=True))
    assert coarse == shape or math.prod(shape) > 128**3 or max(shape) > 1024
    assert resampling.for_picture(shape[:2], 1024) == resampling.coarsened(shape[:2], 1024)


def test_a_volume_is_averaged_down_and_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(resampling, "TILE_CELLS", 64**2)
    values = np.random.default_rng(0).random((64, 96, 128))
    fields = dict.fromkeys(["m1", "m2", "m3", "pressure"], values)
    path = write_fields(tmp_path / "a.h5", fields, size=(3, 2, 1))
    tracemalloc.start()
    coarse = read_coarse(path, max_side=8)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < values.nbytes / 2
    assert coarse.size == (3, 2, 1)
    assert coarse.values.size <= 2 * 8**2
    assert coarse.values.mean() == pytest.approx(3**0.5 * values.mean())
