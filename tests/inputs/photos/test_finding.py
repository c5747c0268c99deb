from collections import Counter

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage.filters import threshold_otsu

from petscnet.inputs.photos import find_pieces, read_picture
from petscnet.runtime.errors import InputError
from tests.inputs.photos.camera import overlap, photograph


def pieces_of(photo, folder):
    return find_pieces(read_picture(photo.save(folder)))


def is_doubted(notes):
    return any("may be off" in note and "petscnet preview" in note for note in notes)


@pytest.mark.parametrize(
    ("seed", "leaf", "ground", "extras"),
    [
        (1, "green", "white", ["shadow", "shade"]),
        (2, "green", "graph", ["spots"]),
        (3, "yellow", "blue", ["ruler", "label"]),
        (4, "red", "dark", ["gloss", "coin"]),
        (5, "variegated", "wood", ["shadow"]),
        (6, "brown", "sheet", ["hole"]),
        (7, "green", "white", ["edge"]),
        (15, "green", "graph", ["dark stalk"]),
        (19, "green", "wood", ["dark stalk", "shadow"]),
    ],
)
def test_the_leaf_is_found_with_its_stalk(tmp_path, seed, leaf, ground, extras):
    photo = photograph(seed, leaf, ground, extras=extras, width=480)
    found, notes = pieces_of(photo, tmp_path).choose()
    assert overlap(found, photo.leaves[0]) >= 0.94
    assert found[photo.stalks].mean() > 0.6
    assert not is_doubted(notes)


@pytest.mark.parametrize(
    "seed",
    [5098, 5252, 5077],
    ids=["pale patches on pale wood", "a glittering tip", "a deep shadow on dark cloth"],
)
def test_a_hard_leaf_is_right_or_said_to_be_doubtful(tmp_path, seed):
    photo = photograph(seed)
    found, notes = pieces_of(photo, tmp_path).choose()
    assert overlap(found, photo.leaves[0]) >= 0.95 or is_doubted(notes)


def test_several_leaves_are_refused_and_numbered_by_size(tmp_path):
    photo = photograph(8, "green", "blue", count=2, extras=["shadow"])
    pieces = pieces_of(photo, tmp_path)
    with pytest.raises(InputError, match=r"2 pieces.*petscnet preview.*-domain_piece"):
        pieces.choose()
    for k, leaf in enumerate(sorted(photo.leaves, key=np.sum, reverse=True), 1):
        assert overlap(pieces.choose(k)[0], leaf) >= 0.95


@pytest.mark.parametrize("ground", ["white", "blue"])
def test_a_leaf_that_runs_off_the_picture_is_refused(tmp_path, ground):
    photo = photograph(12, "green", ground, extras=["shade", "spots"], width=320)
    right = np.quantile(np.nonzero(photo.leaves[0])[1], 0.85)
    photo.image = photo.image.crop((0, 0, right, photo.image.height))
    with pytest.raises(InputError, match="petscnet preview"):
        pieces_of(photo, tmp_path).choose()


def test_a_bare_table_is_refused(tmp_path):
    photo = photograph(9, ground="wood", count=0, extras=["ruler"], width=320)
    with pytest.raises(InputError, match="petscnet preview"):
        pieces_of(photo, tmp_path).choose()


@pytest.mark.parametrize(("paper", "ink"), [((250, 250, 248), (60, 100, 45)), (12, (120, 170, 60))])
def test_a_clean_scan_is_split_by_its_shade_to_the_pixel(tmp_path, paper, ink):
    (leaf,) = photograph(10, extras=[], width=320).leaves
    cover = ndimage.gaussian_filter(leaf.astype(float), 1)[..., None]
    grain = np.random.default_rng(0).normal(0, 1 + 8 * cover)
    rgb = cover * ink + (1 - cover) * paper + grain
    Image.fromarray(rgb.clip(0, 255).astype(np.uint8)).save(tmp_path / "scan.png")
    grey = np.asarray(Image.open(tmp_path / "scan.png").convert("L"))
    light = grey > threshold_otsu(grey)
    labels, _ = ndimage.label(light != light[0, 0])
    largest = labels == np.bincount(labels[labels > 0]).argmax()
    found, _ = find_pieces(read_picture(tmp_path / "scan.png")).choose()
    assert np.array_equal(found, ndimage.binary_fill_holes(largest))


@pytest.mark.slow
def test_unseen_photographs(tmp_path):
    """Never adjust the method to these seeds: docs/outlines.md reports them as unseen."""
    outcomes = Counter()
    for seed in range(770_000, 770_150):
        photo = photograph(seed)
        try:
            found, notes = pieces_of(photo, tmp_path).choose()
            share = overlap(found, photo.leaves[0])
            outcome, detail = "right" if share >= 0.95 else "wrong", f"{share:.3f}"
            outcome += ", doubted" * is_doubted(notes)
        except InputError as error:
            outcome, detail = "refused", str(error).partition(".")[0]
        outcomes[outcome] += 1
        if outcome != "right":
            print(seed, photo.story, outcome, detail)
    print(dict(outcomes))
    assert outcomes["right"] >= 0.85 * outcomes.total()
    assert outcomes["wrong"] <= 0.03 * outcomes.total()
