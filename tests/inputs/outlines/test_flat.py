import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from matplotlib.path import Path as Curve
from PIL import Image

from petscnet.inputs.outlines import read_outline
from petscnet.inputs.outlines.shapes import Boundary
from petscnet.runtime.errors import InputError
from petscnet.settings.options import Settings

# An L on its feet, which no turn or mirror maps to itself. Row 0 is the top, as in an image.
LETTER = np.zeros((60, 40), dtype=bool)
LETTER[8:56, 8:16] = LETTER[48:56, 8:32] = True
TRIANGLE = [(0.1, 0.2), (0.9, 0.25), (0.3, 0.75)]


def on_grid(outline, nx, ny, size, **options):
    x, y = (np.arange(nx) + 0.5) * size[0] / nx, (np.arange(ny) + 0.5) * size[1] / ny
    return read_outline(outline, Settings(size=size, **options)).covers(x, y)


def notes_of(path, **options):
    return " ".join(read_outline(path, Settings(**options)).notes)


def painted(inside, outside, dtype=np.uint8, shape=LETTER):
    return Image.fromarray(np.array([outside, inside], dtype=dtype)[shape.astype(int)])


def as_pixels(path):
    return on_grid(path, 40, 60, (2, 3))[::-1]


def polygon(folder, text, encoding="utf-8"):
    (folder / "leaf.csv").write_bytes(text.encode(encoding))
    return folder / "leaf.csv"


IMAGES = {
    "dark.png": painted(0, 255),
    "light.PNG": painted(255, 0),
    "labels.png": painted(1, 0),
    "bilevel.bmp": painted(0, 255).convert("1"),
    "green.jpg": painted((40, 120, 30), (240, 235, 220)),
    "print.jpeg": painted((40, 120, 30), (255, 255, 255)).convert("CMYK"),
    "palette.gif": painted((40, 120, 30), (255, 255, 255)).quantize(2),
    "deep.png": painted(9000, 60000, np.uint16),
    "deep.tif": painted(9000, 60000, ">u2"),
    "float.tiff": painted(0.1, 0.9, np.float32),
    "cut_out.png": painted((0, 0, 0, 255), (0, 0, 0, 0)),
    "faint_cut_out.png": painted((255, 100), (255, 0)),
    "palette_cut_out.png": painted((0, 0, 0, 255), (0, 0, 0, 0)).quantize(2),
    "all_opaque.png": painted((0, 0, 0, 255), (255, 255, 255, 255)),
}


@pytest.mark.parametrize("name", IMAGES)
def test_every_kind_of_image_gives_the_same_upright_shape(tmp_path, name):
    IMAGES[name].save(tmp_path / name)
    assert np.array_equal(as_pixels(tmp_path / name), LETTER)


@pytest.mark.parametrize("name", ["photo.jpg", "photo.png", "photo.tif"])
def test_a_photograph_is_turned_as_its_camera_says(tmp_path, name):
    exif = Image.Exif()
    exif[0x0112] = 6  # to be shown a quarter turn clockwise
    painted(0, 255, shape=np.rot90(LETTER)).save(tmp_path / name, exif=exif)
    assert np.array_equal(as_pixels(tmp_path / name), LETTER)


def test_an_image_keeps_its_aspect_in_the_middle_of_the_rectangle(tmp_path):
    painted(0, 255).save(tmp_path / "leaf.png")
    outline = tmp_path / "leaf.png"
    assert np.array_equal(on_grid(outline, 60, 60, (1, 1))[::-1], np.pad(LETTER, [(0,), (10,)]))
    assert np.array_equal(on_grid(outline, 40, 80, (1, 2))[::-1], np.pad(LETTER, [(10,), (0,)]))


def test_specks_and_dust_go_but_real_pieces_and_holes_stay(tmp_path):
    clean = np.zeros((200, 200), dtype=bool)
    clean[20:150, 20:150] = clean[160:190, 160:190] = True
    clean[50:70, 50:70] = False
    scan = clean.copy()
    scan[5, 5] = scan[0, 100:103] = True
    scan[100:102, 100:102] = False
    painted(0, 255, shape=scan).save(tmp_path / "scan.png")
    outline = tmp_path / "scan.png"
    assert np.array_equal(on_grid(outline, 200, 200, (1, 1))[::-1], clean)
    for words in ("dark part", "Dropped 2 specks", "Filled 1 hole", "Kept 1 hole"):
        assert words in notes_of(outline)


def test_a_long_scan_is_reduced_and_survives_a_broadcast(tmp_path):
    painted(0, 255).resize((9000, 300), Image.Resampling.NEAREST).save(tmp_path / "scan.bmp")
    message = pickle.dumps(read_outline(tmp_path / "scan.bmp", Settings(size=(30, 1))))
    assert len(message) < 100_000
    inside = pickle.loads(message).covers((np.arange(40) + 0.5) * 0.75, (np.arange(60) + 0.5) / 60)
    assert np.array_equal(inside[::-1], LETTER)


def test_useless_files_are_refused_by_name(tmp_path):
    painted(7, 7).save(tmp_path / "blank.png")
    painted(0, 255).save(tmp_path / "torn.png")
    (tmp_path / "torn.png").write_bytes((tmp_path / "torn.png").read_bytes()[:60])
    causes = {"blank.png": "one shade", "torn.png": "damaged", "no.png": "No such"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"-domain .*{name}: .*{cause}"):
            notes_of(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        "0.1,0.2\n0.9,0.25\n0.3,0.75\n0.1,0.2",
        "sep=;\r\nLeaf 3;\r\n\r\nX;Y\r\n0,1;0,2\r\n;\r\n0,9;0,25\r\n0,3;0,75;\r\n",
        "y [mm]\tx [mm]\n0.2\t0.1\n0.25\t0.9\n0.75\t0.3\n",
        "# y x\n2e-1   1e-1\n  .25 .9  # the tip\n# more\n.75 +.3\n",
        " ,X,Y,remark\n1,0.1,0.2,stalk\n2,0.9,0.25\n3,0.3,0.75,\n",
        "#,pos_x,pos_y\n1,0.1,0.2\n2,0.9,0.25\n3,0.3,0.75\n",
        '"0,1","0,2"\n"0,9","0,25"\n"0,3","0,75"\n',
        "0,1 0,2\n0,9 0,25\n0,3 0,75\n",
        "across , up\n0.1 , 0.2\n0.9 , 0.25\n0.3 , 0.75\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_dialect_gives_the_same_polygon(tmp_path, text, encoding):
    x, y = np.meshgrid(*[(np.arange(47) + 0.5) / 47] * 2)
    sides = zip(TRIANGLE, np.roll(TRIANGLE, -1, axis=0), strict=True)
    left_of_each = [(c - a) * (y - b) > (d - b) * (x - a) for (a, b), (c, d) in sides]
    outline = polygon(tmp_path, text, encoding)
    assert np.array_equal(on_grid(outline, 47, 47, (1, 1)), np.all(left_of_each, axis=0))
    assert not notes_of(outline)


def test_a_polygon_beyond_the_rectangle_is_fitted_with_a_note(tmp_path):
    outline = polygon(tmp_path, "\u2212100,10\n100,10\n100,110\n-100,110\n")
    assert np.array_equal(on_grid(outline, 8, 8, (1, 1)), np.pad(np.ones((4, 8)), [(2,), (0,)]))
    assert "scaled to fit, by the factor 0.005, to [0, 1] × [0.25, 0.75]" in notes_of(outline)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n", "no corners"),
        ("0,0\n1,1\n2,2\n", "no area"),
        ("0,1,0,2\n0,9,0,25\n0,3,0,75\n", "line 1.*semicolons"),
        ("x,y\n0,0\n0,9,0\n0,1\n", "line 3.*semicolons"),
        ("0,O.2\n1,0\n1,1\n0,1\n", "line 1 has 'O.2'"),
        ("#REF!,0\n1,0\n1,1\n0,1\n", "line 1 has '#REF!'"),
        ("x,y\ninf,0\n1,0\n1,1\n0,1\n", "line 2 has 'inf'"),
        ("x,y\n0,0\n1,nan\n0,1\n", "line 3 has 'nan'"),
        ("x,y\n0,\n1,0\n1,1\n0,1\n", "line 2 has ''"),
        ("0;0\n1.5;0\n0;1,5\n", "line 2 has 1.5 but line 3 has 1,5"),
        ("0;0\n1.200;0\n0;900\n", "line 2 has 1.200, which may be"),
        ("500 600\n1.200 700\n800 1.900\n", "line 2 has 1.200, which may be"),
    ],
)
def test_an_unclear_table_is_refused_with_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"leaf.csv: .*{cause}"):
        notes_of(polygon(tmp_path, text))


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(3, 40), st.floats(0.5, 1e4), st.sampled_from([",", ";", "\t", " ", ", "]))
def test_a_regular_polygon_has_its_area_at_any_scale(tmp_path_factory, half, radius, delimiter):
    corners = radius * np.exp(1j * np.pi * np.arange(2 * half) / half)
    text = "\n".join(f"{corner.real}{delimiter}{corner.imag}" for corner in corners)
    inside = on_grid(polygon(tmp_path_factory.mktemp("disc"), text), 150, 150, (1, 1))
    assert inside.mean() == pytest.approx(half * np.sin(np.pi / half) / 4, rel=0.01)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text('01.,; \t\n"#xy-e', max_size=40))
def test_any_text_is_a_polygon_or_a_plain_refusal(tmp_path_factory, text):
    try:
        assert read_outline(
            polygon(tmp_path_factory.mktemp("text"), text), Settings()
        ).box.span.all()
    except InputError as error:
        assert "leaf.csv" in str(error)


def table(corners):
    return "\n".join(f"{x},{y}" for x, y in corners)


def test_a_star_drawn_in_one_stroke_has_its_centre(tmp_path):
    tips = 0.5 + 0.5j + 0.45j * np.exp(0.8j * np.pi * np.arange(5))
    inside = on_grid(
        polygon(tmp_path, table(zip(tips.real, tips.imag, strict=True))), 300, 300, (1, 1)
    )
    inner = 0.45 * np.cos(0.4 * np.pi) / np.cos(0.2 * np.pi)
    assert inside[150, 150]
    assert inside.mean() == pytest.approx(5 * 0.45 * inner * np.sin(0.2 * np.pi), rel=0.005)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.integers(0, 20)] * 2), min_size=3, max_size=3))
def test_centres_on_an_edge_fall_as_in_matplotlib(corners):
    corners, line = np.divide(corners, 20), (np.arange(10) + 0.5) / 10
    expected = Curve(corners).contains_points(np.dstack(np.meshgrid(line, line)).reshape(-1, 2))
    assume(np.linalg.matrix_rank(corners - corners[0]) == 2)
    assert np.array_equal(Boundary.through(corners).covers(line, line).ravel(), expected)


def test_a_polygon_is_shifted_where_that_is_enough_and_fills_the_box_on_request(tmp_path):
    path = polygon(tmp_path, table([(-0.25, 0), (0.25, 0), (0.25, 0.25), (-0.25, 0.25)]))
    assert np.array_equal(on_grid(path, 8, 8, (1, 1)), np.pad(np.ones((2, 4)), [(3,), (2,)]))
    assert "shifted to [0.25, 0.75] × [0.375, 0.625]" in notes_of(path)
    filled = on_grid(path, 8, 8, (1, 1), domain_fit=True)
    assert np.array_equal(filled, np.pad(np.ones((4, 8)), [(2,), (0,)]))
    assert "factor 2," in notes_of(path, domain_fit=True)


@pytest.mark.parametrize("scale", [1, 500])
def test_y_may_run_downward(tmp_path, scale):
    path = polygon(tmp_path, table(np.multiply(TRIANGLE, scale)))
    down = on_grid(path, 51, 53, (1, 1), domain_y="down")
    assert np.array_equal(down, on_grid(path, 51, 53, (1, 1))[::-1])


def test_the_chosen_piece_of_a_picture_can_fill_the_box(tmp_path):
    page = np.zeros((200, 300), dtype=bool)
    page[20:80, 30:70], page[100:180, 150:250] = LETTER, True
    painted(0, 255, shape=page).save(tmp_path / "two.png")
    inside = on_grid(tmp_path / "two.png", 24, 48, (1, 2), domain_piece=2, domain_fit=True)
    assert np.array_equal(inside[::-1], LETTER[8:56, 8:32])


def test_a_file_that_changes_is_read_again(tmp_path):
    for shape in (LETTER, LETTER[::-1]):
        painted(0, 255, shape=shape).save(tmp_path / "leaf.bmp")
        assert np.array_equal(as_pixels(tmp_path / "leaf.bmp"), shape)
