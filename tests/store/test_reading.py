"""A healthy file is never called damaged, and none is read more than it must be."""

import errno
import itertools
import shutil
import sys
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import psutil
import pytest
from mpi4py import MPI

import petscnet
from petscnet.mesh.grid import Grid
from petscnet.store import checkpoint
from petscnet.store.folder import RunFolder
from petscnet.store.layout import DamagedFileError, open_fields
from tests.faults import failing, on_file, refuse
from tests.ranks import on_ranks
from tests.support import contents, python, read_fields, started

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="looks into /proc")
ON_CHECKPOINT = on_file("checkpoint.h5")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    for steps in (2, 6):
        petscnet.simulate(
            N=12, dt=0.01, snapshot_interval=0.02, max_steps=steps, resume=True, output=folder
        )
    return folder


@pytest.fixture
def run(original, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_PAUSES", (0, 0, 0))
    return shutil.copytree(original, tmp_path / "run")


def resumed_step(folder):
    with petscnet.Simulation(resume=True, output=folder, quiet=True) as simulation:
        return simulation.step


@pytest.mark.parametrize("how", [{}, {"locking": False}, {"mode": "r+"}])
def test_files_that_the_caller_has_open(run, how):
    with h5py.File(run / "checkpoint.h5", **how), h5py.File(run / "final.h5", **how):
        assert resumed_step(run) == 6
        assert petscnet.distance(run / "final.h5", run / "checkpoint.h5") == 0


def test_a_checkpoint_that_another_process_has_locked(run):
    script = "import h5py, sys, time; f = h5py.File(sys.argv[1], 'r+'); print(); time.sleep(600)"
    with started("-uc", script, run / "checkpoint.h5") as other:
        assert other.stdout.readline()
        assert resumed_step(run) == 6


def test_a_checkpoint_that_was_compressed(run):
    with h5py.File(run / "checkpoint.h5") as old, h5py.File(run / "packed", "w") as new:
        new.attrs.update(old.attrs)
        for name, dataset in old.items():
            new.create_dataset(name, data=dataset, compression="gzip")
    (run / "packed").replace(run / "checkpoint.h5")
    assert resumed_step(run) == 6


def zeros(call, descriptor, buffers, offset):
    buffers[0][:] = bytes(len(buffers[0]))
    return len(buffers[0])


@pytest.mark.parametrize("fault", [refuse(errno.EIO), zeros, lambda *arguments: 0])
def test_a_passing_fault_in_any_read_is_outlasted(run, fault):
    for after in itertools.count():
        with failing(["preadv"], fault, after=after, when=ON_CHECKPOINT) as struck:
            assert RunFolder(run, MPI.COMM_SELF).latest_checkpoint(pytest.fail).step == 6
        if not struck:
            break
    assert after > 10


@pytest.mark.parametrize("code", [errno.EIO, errno.ESTALE, errno.EMFILE])
@pytest.mark.parametrize(
    ("call", "after"), [("stat", 0), ("open", 0), ("preadv", 0), ("preadv", 9)]
)
def test_a_lasting_fault_ends_the_launch_and_changes_nothing(run, call, after, code):
    before = contents(run)
    with (
        failing([call], refuse(code), after=after, times=999, when=ON_CHECKPOINT),
        pytest.raises(petscnet.OutputError, match=r"cannot read .*checkpoint\.h5.*Try again"),
    ):
        petscnet.simulate(resume=True, max_steps=8, output=run)
    assert contents(run) == before


def test_ctrl_c_in_any_read_stays_ctrl_c(run):
    for after in range(15):
        interrupt = mock.Mock(side_effect=KeyboardInterrupt)
        with failing(["preadv"], interrupt, after=after), pytest.raises(KeyboardInterrupt):
            checkpoint.open_checkpoint(run / "checkpoint.h5", MPI.COMM_SELF)


LEAKS = """
import ctypes, sys
from petscnet.store.layout import open_fields
try:
    open_fields(sys.argv[1] + "/history.csv").__enter__()
except ValueError as error:
    kept = [error, still_open := open_fields(sys.argv[1] + "/final.h5"), still_open.__enter__()]
ctypes.pythonapi.Py_IncRef(ctypes.py_object(kept))
"""


def test_a_program_that_keeps_an_error_or_an_open_file_exits_well(run):
    assert python("-c", LEAKS, run).returncode == 0


def test_a_checkpoint_that_was_missing_for_a_moment_is_not_replaced(run):
    before = contents(run)
    with (
        failing(["stat"], refuse(errno.ENOENT), when=ON_CHECKPOINT),
        pytest.raises(petscnet.OutputError, match="is there now"),
    ):
        petscnet.simulate(resume=True, max_steps=8, output=run, quiet=True)
    assert contents(run) == before


def test_an_unreadable_summary_is_no_sign_of_an_unfinished_run(run):
    with (
        mock.patch.object(Path, "read_bytes", side_effect=OSError(errno.ESTALE, "Stale")),
        pytest.raises(petscnet.OutputError, match=r"summary\.json: Stale"),
    ):
        RunFolder(run, MPI.COMM_SELF).read_summary()


def test_a_flipped_bit_is_damage_or_harmless(run):
    path, grid = run / "checkpoint.h5", Grid(MPI.COMM_SELF, (12, 12), (1, 1))
    healthy, expected, noticed = path.read_bytes(), read_fields(path)[0], 0
    texts = healthy.index(b"GCOL")  # HDF5 itself may crash on a flaw in its heap of strings
    places = [*range(texts), *range(texts + 4096, len(healthy))]
    for place in np.random.default_rng(0).choice(places, size=50):
        path.write_bytes(healthy[:place] + bytes([healthy[place] ^ 4]) + healthy[place + 1 :])
        try:
            found = checkpoint.open_checkpoint(path, MPI.COMM_SELF)
        except DamagedFileError:
            noticed += 1
        else:
            assert np.array_equal(found.read(["C11", "C12", "C22"], grid), expected)
    assert noticed > 20


def test_a_checkpoint_too_large_to_hold_is_read_and_verified_again(run, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: mock.Mock(available=1000))
    path, grid = run / "checkpoint.h5", Grid(MPI.COMM_SELF, (12, 12), (1, 1))
    found = checkpoint.open_checkpoint(path, MPI.COMM_SELF)
    assert np.array_equal(found.read(["C11"], grid), read_fields(path)[0][:1])
    shutil.copy(run / "checkpoint.previous.h5", path)
    with pytest.raises(DamagedFileError, match="C22 fails"):
        found.read(["C22"], grid)


def counting(counts):
    def count(call, *arguments):
        counts.append(call(*arguments))
        return counts[-1]

    return failing(["preadv"], count, times=sys.maxsize, when=ON_CHECKPOINT)


@mock.patch.object(checkpoint, "_BAND_CELLS", 2000)
def bytes_read_by_a_resume(folder):
    counts = []
    options = {"preset": "fast", "domain": "0.9-x*y", "N": (161, 103), "quiet": True}
    with petscnet.Simulation(**options, max_steps=2, output=folder) as first:
        first.run()
        fields = first.fields
    with counting(counts), petscnet.Simulation(resume=True, max_steps=2, output=folder) as second:
        second.run()
        assert np.array_equal(second.fields["C12"], fields["C12"])
    return MPI.COMM_WORLD.gather(sum(counts))


def test_a_resume_reads_each_byte_once_and_shares_the_work(tmp_path):
    counts = on_ranks(4, bytes_read_by_a_resume, tmp_path)
    assert 0.95 < sum(counts) / (tmp_path / "checkpoint.h5").stat().st_size < 1.1
    assert max(counts) < 1.2 * min(counts)


def test_a_block_of_a_very_wide_field_costs_its_own_bytes(tmp_path):
    with h5py.File(tmp_path / "wide.h5", "w") as file:
        file.attrs.update(format_version=1, model="vector", size=(1, 1))
        for name in ("m1", "m2", "pressure"):
            file.create_dataset(name, (64, 32_768), float)[-1, -1] = 1
    with open_fields(tmp_path / "wide.h5") as file:
        dataset, before = file["m1"], psutil.Process().io_counters().read_chars
        block = dataset[:, 1024:1536]
        assert psutil.Process().io_counters().read_chars - before < 1.1 * block.nbytes
