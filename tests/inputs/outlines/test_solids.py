import struct

import nibabel
import numpy as np
import pytest
import tifffile
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.spatial import ConvexHull

from petscnet.inputs.outlines import read_outline, scans
from petscnet.runtime.errors import InputError
from petscnet.settings.options import Settings

LINE = (np.arange(20) + 0.5) / 20
Z, Y, X = np.meshgrid(LINE, LINE, LINE, indexing="ij")
# Three arms of different lengths, which no turn or mirror maps to itself. It is indexed [z, y, x].
TRIPOD = np.zeros((10, 12, 14), bool)
TRIPOD[1:3, 1:3, 1:13] = TRIPOD[1:3, 1:8, 1:3] = TRIPOD[1:5, 1:3, 1:3] = True


def read(path, size=(1, 1, 1), **options):
    return read_outline(path, Settings(size=size, **options))


def cells(path, **options):
    return read(path, **options).covers(LINE, LINE, LINE)


def save(path, *meshes, **how):
    trimesh.util.concatenate(meshes).export(path, **how)
    return path


def ball(radius=0.4, centre=(0.5, 0.5, 0.5)):
    return trimesh.creation.icosphere(2, radius).apply_translation(centre)


def within(convex):
    planes = ConvexHull(convex.vertices).equations
    return np.all(np.stack([X, Y, Z, X * 0 + 1], axis=-1) @ planes.T < 0, axis=-1)


def block(low, high):
    return trimesh.creation.box(bounds=[low, high])


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("a.stl", {}),
        ("a.STL", {"file_type": "stl_ascii"}),
        ("a.obj", {}),
        ("a.ply", {}),
        ("a.ply", {"encoding": "ascii"}),
    ],
)
def test_every_kind_of_surface_gives_the_same_solid(tmp_path, name, how):
    egg = ball().apply_scale((1, 0.8, 0.6))
    assert np.array_equal(cells(save(tmp_path / name, egg, **how)), within(egg))
    assert read(tmp_path / name).notes == []


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_rays_through_corners_and_edges_are_counted_once(tmp_path_factory, seed):
    """The corners lie on the rays, and the triangles face any way."""
    corners = LINE[np.random.default_rng(seed).integers(0, 5, (9, 3)) * 4]
    hull = ConvexHull(corners)
    mesh = trimesh.Trimesh(corners, hull.simplices, process=False)
    path = tmp_path_factory.mktemp("hull") / "hull.obj"
    mesh.export(path, digits=17)
    height = (np.stack([X, Y, Z, X * 0 + 1], axis=-1) @ hull.equations.T).max(axis=-1)
    is_clear = abs(height) > 1e-9
    assert np.array_equal(cells(path)[is_clear], (height < 0)[is_clear])


def test_a_surface_is_placed_as_a_polygon_is(tmp_path):
    path = save(tmp_path / "a.stl", block((-10, 0, 5), (10, 10, 7)))
    assert np.array_equal(cells(path), (abs(Y - 0.5) < 0.25) & (abs(Z - 0.5) < 0.05))
    assert "by the factor 0.05," in read(path).notes[0]
    assert "shifted to [0, 20] × [5, 15] × [9, 11]" in read(path, (20, 20, 20)).notes[0]


def test_holes_and_flipped_faces_are_mended_with_a_note(tmp_path):
    whole = ball()
    faces = np.delete(whole.faces, [3, 200], axis=0)[:, ::-1].copy()
    faces[10:40] = faces[10:40, ::-1]
    path = save(tmp_path / "a.stl", trimesh.Trimesh(whole.vertices, np.vstack([faces, faces[:2]])))
    assert np.array_equal(cells(path), within(whole))
    assert "Turned 30 triangle" in read(path).notes[0] and "Closed 2 small" in read(path).notes[1]


def test_an_open_surface_is_refused_with_its_hole(tmp_path):
    bowl = ball()
    bowl.update_faces(bowl.triangles_center[:, 2] < 0.7)
    with pytest.raises(InputError, match=r"is open.* 1 hole.* around \(0.5\d*, 0.5\d*, 0.[67]"):
        read(save(tmp_path / "bowl.stl", bowl))


@pytest.mark.parametrize("faces_inward", [False, True])
def test_cavities_overlaps_and_pieces(tmp_path, faces_inward):
    wall, cavity, core = ball(0.4), ball(0.3), ball(0.12)
    other = block((0.7, 0.7, 0.7), (0.9, 0.9, 0.9))
    if faces_inward:
        cavity.invert()
    path = save(tmp_path / "a.ply", core, other, cavity, wall)
    pieces = [within(wall) & ~within(cavity), within(other), within(core)]
    assert np.array_equal(cells(path), np.any(pieces, axis=0))
    for k, piece in enumerate(pieces, 1):
        assert np.array_equal(cells(path, domain_piece=k), piece)
    with pytest.raises(InputError, match="no piece 4 among its 3"):
        cells(path, domain_piece=4)


def test_solids_that_share_a_face_are_joined(tmp_path):
    path = save(
        tmp_path / "a.stl", block((0, 0, 0), (0.5, 1, 0.5)), block((0.5, 0, 0), (1, 1, 0.5))
    )
    assert np.array_equal(cells(path), Z < 0.5)


CUBE = np.array([(x, y, z) for z in (0, 1) for y in (0, 1) for x in (0, 1)])
QUADS = [(0, 2, 3, 1), (4, 5, 7, 6), (0, 1, 5, 4), (2, 6, 7, 3), (0, 4, 6, 2), (1, 3, 7, 5)]


def test_an_obj_counts_back_from_each_face(tmp_path):
    lines = []
    for side, start in (0.6, 0.1), (0.3, 0.6):
        lines += [f"o cube{side}", *("v {} {} {}".format(*each) for each in start + side * CUBE)]
        lines += ["f {} {} {} {}".format(*np.subtract(quad, 8)) for quad in QUADS]
    (tmp_path / "a.obj").write_text("\n".join(lines))
    both = within(block([0.1] * 3, [0.7] * 3)) | within(block([0.6] * 3, [0.9] * 3))
    assert np.array_equal(cells(tmp_path / "a.obj"), both)


@pytest.mark.parametrize("reference", ["{}", "{}/1", "{}//1", "{}/1/1"])
def test_an_obj_may_hold_more_than_its_shape(tmp_path, reference):
    lines = ["# v 9 9 9", "mtllib absent.mtl", "g côté", "vt 0 0", "vn 0 0 1", "s off", "l 1 8"]
    lines += [" v\t{} {} \\\n{} 1 0 0".format(*each) for each in 0.2 + 0.6 * CUBE]
    for quad in QUADS:
        lines += ["usemtl red", f"f {' '.join(reference.format(k + 1) for k in quad)} # a side"]
    (tmp_path / "a.obj").write_text("\n".join(lines), "utf-8-sig", newline="\r\n")
    assert np.array_equal(cells(tmp_path / "a.obj"), within(block([0.2] * 3, [0.8] * 3)))


@pytest.mark.parametrize(
    ("record", "fault"),
    [
        *((f"f 1 2 {index}", "lacks some of their corners") for index in (0, 9, -9)),
        ("v 1 2", "damaged"),
        ("surf 0 1 0 1 1 2 3 4", "cannot be read .it has free-form surfaces"),
    ],
)
def test_an_obj_is_not_read_in_part(tmp_path, record, fault):
    (tmp_path / "a.obj").write_text(f"{block([0] * 3, [1] * 3).export(file_type='obj')}\n{record}")
    with pytest.raises(InputError, match=fault):
        read(tmp_path / "a.obj")


@pytest.mark.parametrize(("order", "name"), [("<", "little"), (">", "big")])
def test_a_binary_ply_mixes_triangles_and_quadrilaterals(tmp_path, order, name):
    header = f"ply\nformat binary_{name}_endian 1.0\nelement vertex 8\n"
    header += "".join(f"property double {axis}\n" for axis in "xyz")
    header += "element face 7\nproperty list uchar uint vertex_indices\nend_header\n"
    data = header.encode() + (0.2 + 0.6 * CUBE).astype(f"{order}f8").tobytes()
    for face in [*QUADS[:5], (1, 3, 7), (1, 7, 5)]:
        data += struct.pack(f"{order}B{len(face)}I", len(face), *face)
    (tmp_path / "a.ply").write_bytes(data)
    assert np.array_equal(cells(tmp_path / "a.ply"), within(block([0.2] * 3, [0.8] * 3)))


def test_an_stl_may_end_oddly(tmp_path):
    text = ball().export(file_type="stl_ascii").replace("endsolid", "end solid")
    for data in text.encode(), ball().export(file_type="stl") + b"\n":
        (tmp_path / "a.stl").write_bytes(data)
        assert np.array_equal(cells(tmp_path / "a.stl"), within(ball()))


def test_a_bump_is_no_cavity_and_a_shared_wall_no_hole(tmp_path):
    bump = ball(0.15, [0.5 + 0.28 / 3**0.5] * 3)
    assert np.array_equal(
        cells(save(tmp_path / "a.stl", ball(), bump)), within(ball()) | within(bump)
    )
    left = block((0, 0, 0), (0.5, 1, 0.5))
    right = left.copy().apply_transform(
        trimesh.transformations.reflection_matrix([0.5, 0, 0], [1, 0, 0])
    )
    assert np.array_equal(cells(save(tmp_path / "b.stl", left, right)), Z < 0.5)


def test_a_tubes_open_ends_are_capped(tmp_path):
    rod = trimesh.creation.cylinder(0.3, 0.8).apply_translation([0.5] * 3)
    tube = trimesh.Trimesh(rod.vertices, rod.faces[abs(rod.face_normals[:, 2]) < 0.5])
    assert np.array_equal(cells(save(tmp_path / "a.stl", tube)), within(rod))
    assert "Capped 2 open end" in read(tmp_path / "a.stl").notes[0]


def voxels(path, voxel=(1, 1, 1), **options):
    """In a box of the stack's own proportions, a cell for each voxel."""
    lines = [(np.arange(n) + 0.5) * h for n, h in zip(TRIPOD.shape[::-1], voxel, strict=True)]
    return read(path, tuple(np.multiply(TRIPOD.shape[::-1], voxel)), **options).covers(*lines)


def test_tiff_stacks(tmp_path):
    path, pages = tmp_path / "a.tif", TRIPOD[:, ::-1]
    grey = 1000 + 500 * pages + np.random.default_rng(0).integers(0, 200, pages.shape)
    for values in (pages, pages * np.arange(1, 15), ~pages * np.uint8(255), grey.astype(np.uint16)):
        tifffile.imwrite(path, values)
        assert np.array_equal(voxels(path), TRIPOD)
    first, *rest = (Image.fromarray(page * np.uint8(255)) for page in pages)
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")
    assert np.array_equal(voxels(path), TRIPOD)
    with tifffile.TiffWriter(path) as file:
        file.write(np.eye(4, dtype=np.uint8), subfiletype=1)  # a thumbnail
        file.write(pages.astype(np.uint8))
    assert np.array_equal(voxels(path), TRIPOD)
    imagej = {"resolution": (2, 4), "metadata": {"spacing": 3, "axes": "ZYX"}}
    tifffile.imwrite(path, pages.astype(np.uint8), imagej=True, **imagej)
    assert np.array_equal(voxels(path, (0.5, 0.25, 3)), TRIPOD)
    ome = {"axes": "ZYX", "PhysicalSizeX": 2, "PhysicalSizeY": 1, "PhysicalSizeZ": 5}
    tifffile.imwrite(path, pages.astype(np.uint8), ome=True, metadata=ome)
    assert np.array_equal(voxels(path, (2, 1, 5)), TRIPOD)
    ome |= {"PhysicalSizeX": 2000, "PhysicalSizeXUnit": "nm"}
    tifffile.imwrite(path, pages.astype(np.uint8), ome=True, metadata=ome)
    assert np.array_equal(voxels(path, (2, 1, 5)), TRIPOD)
    imagej["metadata"] |= {"unit": "mm", "zunit": "micron", "spacing": 3000}
    tifffile.imwrite(path, pages.astype(np.uint8), imagej=True, truncate=True, **imagej)
    assert np.array_equal(voxels(path, (0.5, 0.25, 3)), TRIPOD)


@settings(max_examples=25)
@given(
    st.sampled_from(["u1", "<i2", ">i2", ">u4", "<f4", ">f4", "<f8", ">f8"]),
    st.sampled_from([None, "lzw", "zlib", "packbits", "zstd"]),
    st.sampled_from([{}, {"tile": (16, 16)}, {"bigtiff": True}, {"metadata": None}]),
)
def test_a_stack_is_the_same_however_it_is_stored(tmp_path_factory, kind, compression, layout):
    path, pages = tmp_path_factory.mktemp("tiff") / "a.tif", TRIPOD[:, ::-1]
    grey = 10 + 150 * pages + np.random.default_rng(0).integers(0, 70, pages.shape)
    how = {"byteorder": ">" if ">" in kind else "<", "compression": compression, **layout}
    tifffile.imwrite(path, grey.astype(kind), **how)
    assert np.array_equal(voxels(path), TRIPOD)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_a_nifti_volume_has_its_voxel_sizes_and_axes(tmp_path_factory, order, signs):
    voxel, path = (0.5, 1, 3), tmp_path_factory.mktemp("nifti") / "a.nii.gz"
    stored = TRIPOD.T[*(slice(None, None, sign) for sign in signs)].transpose(order)
    affine = np.diag([*np.multiply(voxel, signs), 1])[:, [*order, 3]]
    nibabel.save(nibabel.Nifti1Image(stored.astype(np.uint8), affine), path)
    assert np.array_equal(voxels(path, voxel), TRIPOD)


def test_a_large_stack_is_thinned_and_its_piece_can_fill_the_box(tmp_path, monkeypatch):
    monkeypatch.setattr(scans, "_USED_VOXELS", TRIPOD.size)
    both = TRIPOD.copy()
    both[6:8, 6:8, 6:10] = True
    tifffile.imwrite(tmp_path / "a.tif", np.kron(both[:, ::-1], np.ones((2, 2, 2), np.uint8)))
    assert np.array_equal(voxels(tmp_path / "a.tif", domain_piece=1), TRIPOD)
    second = cells(tmp_path / "a.tif", domain_piece=2, domain_fit=True)
    assert np.array_equal(second, (abs(Y - 0.5) < 0.25) & (abs(Z - 0.5) < 0.25))


def test_a_shape_of_the_other_dimension_is_refused_by_name(tmp_path):
    Image.new("L", (9, 9)).save(tmp_path / "a.tif")
    for name in ("a.png", "a.svg", "a.csv", "a.tif"):
        with pytest.raises(InputError, match=f"{name}: .*a 2D shape, and this run is 3D"):
            read(tmp_path / name)
    for name in ("a.stl", "a.nii.gz"):
        with pytest.raises(InputError, match=f"{name}: it is a 3D shape, and this run is 2D"):
            read(tmp_path / name, (1, 1))


@pytest.mark.parametrize("name", ["a.stl", "a.obj", "a.ply", "a.tif", "a.nii"])
@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(0, 400), st.integers(0, 255), max_size=4), st.integers(1, 12))
def test_any_damaged_file_is_a_solid_or_a_plain_refusal(tmp_path_factory, name, damage, tenths):
    path = tmp_path_factory.mktemp("damaged") / name
    if name == "a.tif":
        tifffile.imwrite(path, TRIPOD.astype(np.uint8))
    elif name == "a.nii":
        nibabel.save(nibabel.Nifti1Image(TRIPOD.astype(np.uint8), np.eye(4)), path)
    else:
        save(path, block((0, 0, 0), (1, 2, 3)))
    data = bytearray(path.read_bytes())
    for place, value in damage.items():
        data[place % len(data)] = value
    path.write_bytes(data[: len(data) * tenths // 6])
    try:
        assert cells(path).shape == X.shape
    except InputError as error:
        assert name in str(error)
