"""Pictures that need no threshold, and photos that deserve doubt."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from scipy import ndimage
from scipy.spatial import KDTree

from petscnet import measure_network
from tests.analysis.network import drawing


def honeycomb(seed, width, side=200):
    """The walls between random cells, in a disc."""
    pixels = np.moveaxis(np.indices((side, side)), 0, -1)
    gaps = KDTree(np.random.default_rng(seed).uniform(0, side, (150, 2))).query(pixels, 2)[0]
    radius = np.linalg.norm(pixels - side / 2, axis=-1)
    walls = (gaps[..., 1] - gaps[..., 0] < width) | (radius > 0.45 * side - 3)
    return walls & (radius < 0.45 * side)


@settings(max_examples=8, derandomize=True, deadline=None, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.floats(1.5, 7), st.sampled_from([(0, 255), (255, 0), (0, 1)]))
def test_the_loops_of_a_mask_are_its_holes_however_dense(tmp_path_factory, seed, width, shades):
    veins, path = honeycomb(seed, width), tmp_path_factory.mktemp("mask") / "mask.png"
    Image.fromarray(np.uint8(shades)[veins.astype(int)]).save(path)
    found = measure_network(path)
    assert found["loops"] == ndimage.label(~veins)[1] - 1
    assert found["area"] == pytest.approx(np.pi * 0.45**2, rel=0.02)


@pytest.mark.parametrize(
    ("mode", "paints"), [("RGB", ["red", "blue", "lime"]), ("L", [1, 2, 3]), ("I;16", [1, 9, 700])]
)
def test_every_label_is_a_vein(tmp_path, mode, paints):
    image = Image.new(mode.replace(";16", ""), (180, 150))
    for x, paint in zip((30, 90, 150), paints, strict=True):
        for end in (x, 140), (x - 20, 15), (x + 20, 15):
            ImageDraw.Draw(image).line((x, 75, *end), paint, 3)
    image.convert(mode).save(tmp_path / "map.png")
    found = measure_network(tmp_path / "map.png")
    assert (found["components"], found["tips"]) == (3, 9)


def photo(path, lines):
    """A toothed blade on white paper, with some pale lines."""
    points, random = drawing.cell_centres(240) - drawing.CENTRE, np.random.default_rng(0)
    blade = abs(points) < 0.45 + 0.02 * np.cos(17 * np.angle(points))
    levels = 90 + 40 * drawing.draw(lines, 240).modulus + random.normal(0, 2, blade.shape)
    Image.fromarray(np.where(blade, levels, 255).astype(np.uint8)).save(path)
    return path


def test_a_scan_gives_its_veins_and_not_its_teeth(tmp_path):
    found = measure_network(photo(tmp_path / "scan.png", drawing.ladder()))
    assert (found["tips"], found["loops"], found["warnings"]) == (4, 2, [])
    assert found["area"] == pytest.approx(np.pi * 0.45**2, rel=0.05)


def test_scratches_are_doubted(tmp_path):
    scratches = [drawing.Stroke(0.3 + y, 0.7 + y) for y in (0.3j, 0.5j, 0.7j)]
    (doubt,) = measure_network(photo(tmp_path / "scan.png", scratches))["warnings"]
    assert "may not be the veins: they are 3 pieces" in doubt


def test_a_shadow_is_doubted(tmp_path):
    shadow = [drawing.Stroke(0.25 + 0.5j, 0.75 + 0.5j, 0.085)]
    (doubt,) = measure_network(photo(tmp_path / "scan.png", shadow), veins="light")["warnings"]
    assert "as broad as shadows" in doubt


def test_a_label_for_each_short_stretch_is_a_mask_too(tmp_path):
    veins = honeycomb(2, 3, 300)
    labels = 1 + (np.indices(veins.shape) // 12).sum(axis=0) % 7
    Image.fromarray(np.uint8(veins * labels)).save(tmp_path / "labels.png")
    assert measure_network(tmp_path / "labels.png")["loops"] == ndimage.label(~veins)[1] - 1
