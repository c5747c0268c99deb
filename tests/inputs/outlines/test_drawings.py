import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from petscnet.inputs.outlines import read_outline
from petscnet.runtime.errors import InputError
from petscnet.settings.options import Settings
from tests.support import slow

LINE = (np.arange(200) + 0.5) / 2
X, Y = np.meshgrid(LINE, 100 - LINE)  # as the files have them, with y downward
CORNERS = [(10, 10), (30, 10), (30, 70), (60, 70), (60, 90), (10, 90)]
PATH = "M10 10H30V70H60V90H10Z"


def box(left, top, right, bottom):
    return (left < X) & (right > X) & (top < Y) & (bottom > Y)


LETTER = box(10, 10, 30, 90) | box(10, 70, 60, 90)
RING = box(10, 10, 90, 90) & ~box(30, 20, 60, 50)
UNPAINTED = """
    <g opacity="0"><circle r="90" opacity="1"/></g>
    <symbol id="b"><circle r="90"/></symbol>
    <flowRoot><flowRegion><circle r="90"/></flowRegion></flowRoot>
    <style>.c {display:none}</style><circle class="c" r="90"/>
"""
CUT_OUT = [
    f'<clipPath id="a"><path d="{PATH}"/></clipPath><circle r="120" clip-path="url(#a)"/>',
    f'<mask id="a"><path fill="#fff" d="{PATH}"/></mask><circle r="120" mask="url(#a)"/>',
]


def svg(folder, body, head=""):
    page = 'xmlns="http://www.w3.org/2000/svg" width="5cm" height="5cm" viewBox="0 0 100 100"'
    (folder / "leaf.svg").write_text(f"{head}<svg {page}>{body}</svg>")
    return folder / "leaf.svg"


def cells(path, **options):
    return read_outline(path, Settings(size=(100, 100), **options)).covers(LINE, LINE)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (f'<path d="{PATH}"/><text>Leaf</text><image href="photo.png"/>', LETTER),
        (
            '<polygon points="10,10 30,10 30,70 60,70 60,90 10,90" fill="none" stroke="red"/>',
            LETTER,
        ),
        ('<g transform="translate(10,10) scale(2)"><path d="m0 0h10v30h15v10H0z"/></g>', LETTER),
        (f'<defs><path id="a" d="{PATH}"/></defs><use href="#a"/>', LETTER),
        (f'<rect width="100%" height="100%"/><path fill="white" d="{PATH}"/>', LETTER),
        (f'<path d="{PATH}"/><path d="M0 0L99 9L50 50" fill="none" stroke="red"/>', LETTER),
        (f'<path d="{PATH}"/><circle r="90" style="display:none"/>', LETTER),
        ('<path d="M10 10H30V90H10Z"/><rect x="10" y="70" width="50" height="20"/>', LETTER),
        ('<path fill-rule="evenodd" d="M10 10H90V90H10Z M30 20H60V50H30Z"/>', RING),
        ('<path d="M10 10H90V90H10Z M30 20V50H60V20Z"/>', RING),
        ('<path d="M10 10H90V90H10Z"/><path fill="#fff" d="M30 20V50H60V20Z"/>', RING),
        ('<path d="M10 10H90V90H10Z M30 20H60V50H30Z"/>', box(10, 10, 90, 90)),
        ('<ellipse cx="50" cy="40" rx="40" ry="20"/>', np.hypot(X - 50, 2 * (Y - 40)) < 40),
        ('<path d="M10 90Q50-70 90 90Z"/>', (Y < 90) & (Y > 10 + (X - 50) ** 2 / 20)),
        (f'<linearGradient id="a"/><path fill="url(#a)" d="{PATH}"/>{UNPAINTED}', LETTER),
        *(slow(each, LETTER) for each in CUT_OUT),
    ],
)
def test_an_svg_gives_what_it_paints_upright_and_in_its_own_units(tmp_path, body, expected):
    assert np.count_nonzero(cells(svg(tmp_path, body)) != expected) <= 15


@settings(max_examples=3)
@given(st.integers(0, 180), st.integers(-30, 30), st.floats(0.4, 1))
def test_an_ellipse_follows_any_transform(tmp_path_factory, turn, skew, squeeze):
    move = f"translate(50 50) scale(1 {squeeze}) skewX({skew}) rotate({turn})"
    path = svg(tmp_path_factory.mktemp("svg"), f'<ellipse rx="36" ry="15" transform="{move}"/>')
    y = (Y - 50) / squeeze
    own = (X - 50 - np.tan(np.radians(skew)) * y + 1j * y) * np.exp(-1j * np.radians(turn))
    radius = np.hypot(own.real / 36, own.imag / 15)
    is_clear = abs(radius - 1) > 0.01
    assert np.array_equal(cells(path)[is_clear], (radius < 1)[is_clear])


def test_a_picture_that_an_svg_names_is_left_out_with_a_note(tmp_path):
    Image.new("RGB", (9, 9)).save(tmp_path / "a.png")
    image = f'<image width="99" height="99" href="{tmp_path / "a.png"}"/>'
    path = svg(tmp_path, f'<path d="{PATH}"/>{image}')
    assert np.array_equal(cells(path), LETTER)
    assert "left out: image" in read_outline(path, Settings(size=(100, 100))).notes[0]


def test_a_piece_of_an_svg(tmp_path):
    path = svg(tmp_path, f'<rect x="70" y="10" width="20" height="20"/><path d="{PATH}"/>')
    assert np.array_equal(cells(path, domain_piece=1), LETTER)
    assert np.array_equal(cells(path, domain_piece=2), box(70, 10, 90, 30))
    with pytest.raises(InputError, match="no piece 3 among its 2"):
        cells(path, domain_piece=3)


COPIES = "".join(f'<g id="a{k + 1}">' + f'<use href="#a{k}"/>' * 9 + "</g>" for k in range(9))


@pytest.mark.parametrize(
    ("head", "body", "cause"),
    [
        ('<!DOCTYPE svg [<!ENTITY a "M0 0H9V9Z">]>', '<path d="&a;"/>', "entities"),
        ('<!DOCTYPE svg [<!ENTITY a SYSTEM "other.svg">]>', "&a;", "entities"),
        ("", f'<path id="a0" d="{PATH}"/>{COPIES}', "too intricate"),
        ("", '<g id="a"><use href="#a"/></g>', "too intricate"),
        ("", '<use href="other.svg#a"/>', "no closed shape"),
        ("", '<path d="M0 0L9 9"/>', "no closed shape"),
        ("", '<path d="M0 0H1e300V9Z"/>', "finite"),
        ("", "<path", "damaged.*line 1"),
    ],
)
def test_an_svg_is_refused_with_the_cause(tmp_path, head, body, cause):
    (tmp_path / "other.svg").write_text(f'<path id="a" d="{PATH}"/>')
    with pytest.raises(InputError, match=f"leaf.svg: .*{cause}"):
        cells(svg(tmp_path, body, head))


def test_an_oversized_file_is_refused_unread(tmp_path):
    with open(tmp_path / "leaf.svg", "wb") as stream:
        stream.truncate(60_000_000)
    with pytest.raises(InputError, match="the limit is 50 MB"):
        cells(tmp_path / "leaf.svg")


def test_imagej_selections(tmp_path):
    path = tmp_path / "leaf.ROI"
    for kind in (int, float):
        path.write_bytes(ImagejRoi.frompoints(np.array(CORNERS, kind)).tobytes())
        assert np.array_equal(cells(path), LETTER)
    rings = [
        0,
        10,
        10,
        1,
        90,
        10,
        1,
        90,
        90,
        1,
        10,
        90,
        4,
        0,
        30,
        20,
        1,
        60,
        20,
        1,
        60,
        50,
        1,
        30,
        50,
        4,
    ]
    composite = {"shape_roi_size": len(rings), "multi_coordinates": np.float32(rings)}
    path.write_bytes(ImagejRoi(roitype=ROI_TYPE.RECT, **composite).tobytes())
    assert np.array_equal(cells(path), RING)
    path.write_bytes(ImagejRoi(roitype=ROI_TYPE.LINE).tobytes())
    with pytest.raises(InputError, match="type line"):
        cells(path)


def test_splines_and_round_corners_have_the_areas_that_imagej_measures(tmp_path):
    spline = ImagejRoi.frompoints(
        [(200, 20), (290, 130), (280, 280), (200, 380), (120, 280), (110, 130)]
    )
    spline.roitype, spline.options = ROI_TYPE.POLYGON, spline.options | ROI_OPTIONS.SPLINE_FIT
    sides = {"left": 20, "top": 20, "right": 320, "bottom": 220, "rounded_rect_arc_size": 180}
    for roi, area in (spline, 52290), (ImagejRoi(roitype=ROI_TYPE.RECT, **sides), 53064):
        (path := tmp_path / "a.roi").write_bytes(roi.tobytes())
        inside = read_outline(path, Settings(size=(400, 400))).covers(4 * LINE, 4 * LINE)
        assert 4 * inside.sum() == pytest.approx(area, rel=0.005)


def test_an_oval_is_an_ellipse(tmp_path):
    roi = ImagejRoi(roitype=ROI_TYPE.OVAL, left=10, top=20, right=90, bottom=60)
    (path := tmp_path / "a.roi").write_bytes(roi.tobytes())
    assert np.count_nonzero(cells(path) != (np.hypot(X - 50, 2 * (Y - 40)) < 40)) <= 15


def test_a_composite_follows_its_curves(tmp_path):
    steps = np.float32([0, 10, 90, 2, 50, -70, 90, 90, 4])
    roi = ImagejRoi(roitype=ROI_TYPE.RECT, shape_roi_size=len(steps), multi_coordinates=steps)
    (path := tmp_path / "a.roi").write_bytes(roi.tobytes())
    assert np.count_nonzero(cells(path) != (Y < 90) & (Y > 10 + (X - 50) ** 2 / 20)) <= 20


def test_the_roi_managers_set_is_joined(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "RoiSet.zip", "w") as archive:
        for k, (top, right) in enumerate([(10, 30), (70, 60)]):
            roi = ImagejRoi(roitype=ROI_TYPE.RECT, left=10, top=top, right=right, bottom=90)
            archive.writestr(f"{k}.roi", roi.tobytes())
        archive.writestr("scale.roi", ImagejRoi(roitype=ROI_TYPE.LINE).tobytes())
    assert np.array_equal(cells(path), LETTER)
    assert "Left out 1 selection" in read_outline(path, Settings(size=(100, 100))).notes[1]


def is_shape_or_refusal(path):
    try:
        return cells(path).shape == X.shape
    except InputError as error:
        return path.name in str(error)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.lists(
        st.sampled_from([*"MLCQAZhvsz", "0 0", "5 9", "70,3", "-8 1e9", "1", "."]), max_size=14
    )
)
def test_any_path_is_a_shape_or_a_plain_refusal(tmp_path_factory, words):
    path = svg(tmp_path_factory.mktemp("svg"), f'<path d="M1 2 {" ".join(words)}"/>')
    assert is_shape_or_refusal(path)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(0, 135), st.integers(0, 255), max_size=5), st.integers(40, 400))
def test_any_damaged_roi_is_a_shape_or_a_plain_refusal(tmp_path_factory, damage, length):
    data = bytearray(ImagejRoi.frompoints(np.array(CORNERS, float)).tobytes())
    for place, value in damage.items():
        data[place] = value
    (path := tmp_path_factory.mktemp("roi") / "leaf.roi").write_bytes(data[:length])
    assert is_shape_or_refusal(path)
