import os
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import petscnet
from petscnet.runtime import resampling
from petscnet.store.reading import WatchedFile
from tests.analysis.network.drawing import write_fields
from tests.support import ROOT, read_fields

SHAPES = [(7, 9)]


def write_state(path, time, step=None, shape=(4, 5)):
    fields = dict.fromkeys(["m1", "m2", "pressure"], np.full(shape, float(time)))
    return write_fields(path, fields, time=time, step=step or round(10 * time))


@pytest.fixture(scope="module", params=SHAPES, ids=str)
def random_state(request, tmp_path_factory):
    """A file, and its fields worked out cell by cell."""
    shape, size = request.param, (2, 3, 5)[: len(request.param)]
    random, d = np.random.default_rng(0), len(shape)
    mask = random.random(shape) < 0.8
    C, p = random.normal(size=(d, d, *shape)) * mask, random.normal(size=shape) * mask
    C = C + C.swapaxes(0, 1)
    stored = {f"C{i + 1}{j + 1}": C[i, j] for i in range(d) for j in range(i, d)}
    stored |= {"pressure": p, "mask": mask.astype(np.uint8)}
    flux, walled = np.zeros(shape), np.pad(mask, 1)
    for cell in np.argwhere(mask):
        gradient = np.zeros(d)
        for k, step in enumerate(np.eye(d, dtype=int)[::-1]):
            ahead, behind = (
                p[*(c if walled[*c + 1] else cell)] for c in (cell + step, cell - step)
            )
            gradient[k] = (ahead - behind) / (2 * size[k] / shape[-1 - k])
        flux[*cell] = np.linalg.norm(C[..., *cell] @ gradient)
    path = write_fields(tmp_path_factory.mktemp("state") / "a.h5", stored, size=size)
    fields = stored | {"modulus": np.linalg.norm(C, axis=(0, 1)), "flux": flux}
    return path, xarray.Dataset({name: (tuple("zyx"[-d:]), a) for name, a in fields.items()})


def indexers(count):
    index = st.integers(-count, count - 1)
    slices = st.slices(count).filter(lambda each: (each.step or 1) > 0 or range(count)[each])
    return index | slices | st.lists(index, min_size=1, max_size=4)


@given(st.data())
def test_any_selection_has_the_values_of_the_whole(random_state, data):
    path, expected = random_state
    key = {name: data.draw(indexers(count)) for name, count in expected.sizes.items()}
    with pytest.MonkeyPatch.context() as patch, petscnet.load(path) as loaded:
        patch.setattr(resampling, "TILE_CELLS", data.draw(st.integers(20, 99)))
        assert set(loaded) == set(expected)
        name = data.draw(st.sampled_from(["C12", "mask", "modulus", "flux", "flux"]))
        found, wanted = loaded[name].isel(key), expected[name].isel(key)
        assert (found.dims, found.values.shape) == (wanted.dims, wanted.shape)
        assert np.allclose(found.values, wanted.values)


def test_a_slice_of_a_file_larger_than_the_memory_costs_that_slice(tmp_path, monkeypatch):
    n, path = 100_000, write_fields(tmp_path / "final.h5", {"m1": 0})
    with h5py.File(path, "r+") as file:  # 240 GB, nearly all of it holes
        del file["m1"]
        for name, value in {"m1": 3, "m2": 4, "pressure": np.arange(20) / n}.items():
            dataset = file.create_dataset(name, (n, n), float, fill_time="never")
            dataset[500:520, 700:720] = value
    counts, read = [], WatchedFile.readinto
    monkeypatch.setattr(WatchedFile, "readinto", lambda *a: counts.append(read(*a)) or counts[-1])
    load = petscnet.load
    tracemalloc.start()
    state = load(tmp_path)
    assert "modulus" in repr(state)
    patch = state.isel(y=slice(501, 519), x=slice(701, 719))
    assert np.allclose(patch.modulus, 5) and np.allclose(patch.flux, 15)
    assert state.flux[:: n // 4, [0, -1]].values.shape == (4, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    path.unlink()
    assert sum(counts) < 100_000
    assert peak < 40e6


def test_the_plot_is_upright_with_true_axes(tmp_path):
    m = np.zeros((4, 10))
    m[3, 0] = 1
    path = write_fields(tmp_path / "a.h5", {"m1": m, "m2": 0 * m, "pressure": m}, size=(5, 1))
    axes = Figure().add_subplot()
    mesh = petscnet.load(path).modulus.plot(ax=axes)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "y")
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((0, 5, 0, 1))
    assert mesh.get_coordinates()[*np.argwhere(mesh.get_array())[0]].tolist() == [0, 0.75]


@pytest.mark.parametrize("name", ["adi", "adaptive"])
def test_released_runs_open(name):
    folder = ROOT / "tests/fixtures/format_1" / name
    u, attributes = read_fields(folder / "final.h5")
    state, series = petscnet.load(folder), petscnet.load(folder, "all")
    assert np.array_equal(state[list(state)[: len(u)]].to_dataarray(), u)
    assert series.time.values.tolist() == [0, attributes["time"]]
    assert state.identical(series.isel(time=-1))
    assert state.identical(petscnet.load(folder / "checkpoint.h5"))
    assert (state.gamma, state.N, state.r, state.scheme) == (0.75, (6, 5), "0.1+x", name)


def test_a_time_picks_the_step_that_reached_it(tmp_path):
    petscnet.simulate(N=7, t_end=0.8, snapshot_interval=0.25, output=tmp_path, quiet=True)
    times = petscnet.load(tmp_path, "all").time
    assert times.values == pytest.approx([0, 2 / 7, 4 / 7, 0.8])
    for asked, found in [(0, 0), (0.25, 1), (0.2857143, 1), (0.5, 2), (times[2], 2), (0.8, 3)]:
        assert petscnet.load(tmp_path, asked).time == times[found]
    for asked in (0.1, 3 / 7, 0.9, -0.01, np.nan, np.inf):
        with pytest.raises(petscnet.InputError, match=r"nearest are at 0, 0\.2857143"):
            petscnet.load(tmp_path, asked)


def test_a_state_stays_itself_while_the_run_goes_on(tmp_path):
    write_state(tmp_path / "snapshots/000000000.h5", 0)
    (tmp_path / "snapshots/.000000001.h5.partial").write_text("half a file")
    checkpoint = write_state(tmp_path / "checkpoint.h5", 1)
    state = petscnet.load(tmp_path)
    sent = pickle.dumps(state)
    os.replace(write_state(tmp_path / "next", 2), checkpoint)
    assert (state.time, state.m1.max(), petscnet.load(tmp_path, 2).m1.max()) == (1, 1, 2)
    state.close()
    with pytest.raises(petscnet.InputError, match="Load it again"):
        pickle.loads(sent).m2.load()


def test_a_long_series_keeps_few_files_open(tmp_path):
    for k in range(12):
        write_state(tmp_path / f"snapshots/{k:09}.h5", k)
    with xarray.set_options(file_cache_maxsize=3):
        before = len(os.listdir("/dev/fd"))
        series = petscnet.load(tmp_path, "all")
        assert series.m1.mean(["x", "y"]).values.tolist() == list(range(12))
        assert len(os.listdir("/dev/fd")) <= before + 3


def test_what_is_no_run_is_refused(tmp_path):
    def refuses(cause, *arguments):
        with pytest.raises(petscnet.InputError, match=cause):
            petscnet.load(*arguments)

    for time in (None, 1, "all"):
        refuses("does not exist", tmp_path / "lost", time)
        refuses("no fields yet", tmp_path, time)
        refuses("no HDF5 file", __file__, time)
    write_state(tmp_path / "snapshots/000000000.h5", 0)
    write_state(tmp_path / "snapshots/000000001.h5", 1, shape=(6, 6))
    refuses("not of one run", tmp_path, "all")
    refuses("give a number", tmp_path, "last")
    refuses("give a number", tmp_path, [0, 1])


def test_a_backward_slice_has_the_stored_rows(tmp_path):
    """xarray 2023.1 gives others."""
    rows = np.arange(48.0).reshape(16, 3)
    path = write_fields(tmp_path / "a.h5", dict.fromkeys(["m1", "m2", "pressure"], rows))
    assert np.array_equal(petscnet.load(path).pressure[::-7].values.ravel(), rows[::-7].ravel())
