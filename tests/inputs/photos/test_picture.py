import numpy as np
import pillow_heif
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from petscnet.inputs.photos import find_pieces, read_picture
from petscnet.runtime.errors import InputError

LETTER = np.zeros((60, 40), dtype=bool)
LETTER[8:56, 8:16] = LETTER[48:56, 8:32] = True
GREEN = Image.fromarray(np.array([(255, 255, 255), (0, 102, 0)], np.uint8)[LETTER.astype(int)])


@pytest.mark.parametrize("mode", ["1", "L", "P", "LA", "RGBA", "CMYK", "I;16", "I", "F", "LAB"])
def test_every_mode_gives_the_same_upright_picture(tmp_path, mode):
    source = GREEN.convert("L") if mode[0] in "1IF" else GREEN
    source.convert(mode, dither=Image.Dither.NONE).save(tmp_path / "leaf.tif")
    picture = read_picture(tmp_path / "leaf.tif")
    assert (picture.pixels, picture.aspect, picture.notes) == ((40, 60), 2 / 3, [])
    assert picture.opaque.all()
    assert np.array_equal(picture.grey < 128, LETTER)
    assert np.array_equal(picture.rgb.max(axis=2) < 128, LETTER)
    assert np.array_equal(find_pieces(picture).choose()[0], LETTER)


def test_deep_levels_are_not_clipped(tmp_path):
    levels = np.where(LETTER, -2.5, 7e4).astype(np.float32)
    Image.fromarray(levels).save(tmp_path / "field.tif")
    assert np.array_equal(read_picture(tmp_path / "field.tif").grey, levels)


@pytest.mark.parametrize("kind", ["<f8", ">f4", "<f2", ">i2", "<u4", "<i8"])
def test_a_tiff_of_any_number_type_keeps_its_numbers(tmp_path, kind):
    levels = np.where(LETTER, 3, 1000).astype(kind)
    tifffile.imwrite(tmp_path / "a.tif", levels, byteorder=kind[0], compression="lzw")
    assert np.array_equal(read_picture(tmp_path / "a.tif").grey, levels)


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg", "a.heic"])
@pytest.mark.parametrize(
    ("code", "stored"), [(6, "ROTATE_90"), (3, "ROTATE_180"), (5, "TRANSPOSE")]
)
def test_a_photo_is_turned_upright(tmp_path, name, code, stored):
    pillow_heif.register_heif_opener()
    exif = Image.Exif()
    exif[274] = code
    how = {} if name == "a.tif" else {"quality": 95}
    GREEN.transpose(Image.Transpose[stored]).save(tmp_path / name, exif=exif.tobytes(), **how)
    assert np.array_equal(read_picture(tmp_path / name).grey < 150, LETTER)


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg"])
def test_unequal_pixels_are_made_square(tmp_path, name):
    GREEN.copy().save(tmp_path / name, dpi=(100, 200))
    picture = read_picture(tmp_path / name)
    assert picture.pixels == (80, 60) and "2 times as wide" in picture.notes[0]


def test_a_resolution_in_exif_alone_is_read(tmp_path):
    exif = Image.Exif()
    exif.update({282: 72.0, 283: 72.0, 296: 2})
    GREEN.copy().save(tmp_path / "a.jpg", exif=exif)
    assert read_picture(tmp_path / "a.jpg").pixels == (40, 60)


def test_a_long_picture_is_reduced_and_further_pages_are_noted(tmp_path):
    GREEN.resize((8192, 60)).save(tmp_path / "book.tif", save_all=True, append_images=[GREEN])
    picture = read_picture(tmp_path / "book.tif")
    assert picture.pixels == (8192, 60)
    assert picture.rgb.shape[:2] == picture.grey.shape == picture.opaque.shape == (30, 4096)
    assert "2 pages" in picture.notes[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.sampled_from(["png", "jpg", "gif", "webp"]), st.integers(0, 300), st.binary(max_size=4))
def test_a_damaged_file_is_read_or_plainly_refused(tmp_path_factory, suffix, place, patch):
    path = tmp_path_factory.mktemp("damaged") / f"leaf.{suffix}"
    GREEN.save(path)
    whole = path.read_bytes()
    path.write_bytes(whole[: place + 30] + patch + whole[place + 34 :])
    try:
        assert read_picture(path).rgb.shape[2] == 3
    except InputError as error:
        assert "damaged" in str(error) or "too large" in str(error)
