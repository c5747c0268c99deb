import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from roifile import ImagejRoi

from petscnet.inputs.images import image_field, picture_place
from petscnet.inputs.outlines import read_outline
from petscnet.mesh.block import Block
from petscnet.runtime.errors import InputError
from petscnet.settings.options import Settings

MARK = np.zeros((60, 40), bool)
MARK[10:14, 8:12] = True


def save(path, pixels):
    Image.fromarray(pixels).save(path)
    return path


def sampled(path, cells, size=(2, 3), marks=True, **options):
    field = pickle.loads(pickle.dumps(image_field(path, Settings(size=size, **options), marks)))
    grid = Block(cells, size)
    return field(*grid.centres, grid.spacing)


@pytest.mark.parametrize(
    ("name", "paper", "ink", "dtype"),
    [
        ("dark.png", 255, 0, np.uint8),
        ("light.png", 20, 200, np.uint8),
        ("labels.png", 0, 1, np.uint8),
        ("red.png", (240, 240, 230), (255, 0, 0), np.uint8),
        ("layer.png", (0, 0, 0, 0), (0, 0, 0, 255), np.uint8),
        ("deep.tif", 60000, 500, np.uint16),
    ],
)
def test_marks_are_one_and_the_background_zero(tmp_path, name, paper, ink, dtype):
    path = save(tmp_path / name, np.array([paper, ink], dtype)[MARK.astype(int)])
    values = sampled(path, (40, 60))[::-1]
    assert np.allclose(values[MARK], 1) and not values[~MARK].any()


def test_jpeg_ripples_are_no_marks(tmp_path):
    values = sampled(save(tmp_path / "a.jpg", ~MARK * np.uint8(240)), (40, 60))[::-1]
    assert np.array_equal(values > 0, MARK)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(4, 90), st.integers(4, 90), st.integers(1, 58), st.integers(1, 38))
def test_one_pixel_keeps_its_weight_and_its_place_on_any_grid(
    tmp_path_factory, nx, ny, row, column
):
    pixels = np.full(MARK.shape, 255, np.uint8)
    pixels[row, column] = 0
    values = sampled(save(tmp_path_factory.mktemp("dot") / "a.png", pixels), (nx, ny), (3, 3))
    assert values.mean() * 9 == pytest.approx(0.05**2) and values.min() == 0
    assert values[int((59.5 - row) / 60 * ny), int((10.5 + column) / 60 * nx)] > 0


def test_other_fields_are_brightness_and_go_on_beyond_the_picture(tmp_path):
    ramp = np.tile(np.linspace(0.2, 1, 4), (4, 1))
    for name, pixels in {
        "a.png": np.uint8(np.rint(255 * ramp)),
        "b.png": np.uint16(np.rint(65535 * ramp)),
        "c.tif": np.float32(ramp),
    }.items():
        values = sampled(save(tmp_path / name, pixels), (8, 4), (2, 1), marks=False)
        assert np.allclose(values, np.pad(ramp, [(0,), (2,)], "edge"), atol=1e-4)


@pytest.mark.parametrize("fit", [False, True])
def test_pictures_of_one_size_line_up_with_the_domains(tmp_path, fit):
    leaf = np.zeros(MARK.shape, bool)
    leaf[10:30, 8:28] = True
    options = {"domain": save(tmp_path / "leaf.png", ~leaf), "domain_fit": fit}
    marks = sampled(options["domain"], (60, 60), (1, 1), **options)
    line = (np.arange(60) + 0.5) / 60
    assert np.allclose(
        marks, read_outline(options["domain"], Settings(**options)).covers(line, line)
    )
    expected = (-0.4, 1.6, -1.5, 1.5) if fit else (1 / 6, 5 / 6, 0, 1)
    sheet, move = picture_place((40, 60), Settings(**options))
    assert move.of(sheet).extent == pytest.approx(expected)
    other = image_field(save(tmp_path / "other.png", MARK[:40]), Settings(**options), True)
    assert "may not line up" in other.notes[-1]


@pytest.mark.parametrize("turn", [0, 90])
def test_a_selection_lies_on_the_picture_that_it_was_drawn_on(tmp_path, turn):
    leaf = np.zeros(MARK.shape, bool)
    leaf[6:30, 4:28] = True
    options = {
        "domain": save(tmp_path / "leaf.png", ~leaf),
        "domain_fit": True,
        "domain_turn": turn,
    }
    roi = ImagejRoi.frompoints([(8, 10), (12, 10), (12, 14), (8, 14)])
    (tmp_path / "a.roi").write_bytes(roi.tobytes())
    painted, selected = (
        sampled(path, (24, 24), (1, 1), **options)
        for path in (save(tmp_path / "a.png", ~MARK), tmp_path / "a.roi")
    )
    assert painted.sum() == pytest.approx(16) and np.allclose(selected, painted)


def test_a_blank_or_missing_picture_is_refused(tmp_path):
    with pytest.raises(InputError, match="one shade"):
        sampled(save(tmp_path / "a.png", MARK & False), (4, 4))
    with pytest.raises(InputError, match="cannot read it"):
        sampled(tmp_path / "b.png", (4, 4))
