"""A write that fails is never taken for good, and none leaves a rank waiting."""

import errno
import itertools
import os
import signal
from unittest import mock

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import petscnet
from petscnet.mesh.grid import Grid
from petscnet.store import atomic
from petscnet.store.bands import bands_of, slabs_of
from petscnet.store.blockwriter import BlockWriter
from tests.faults import CHANGES, WRITE_FAULTS, failing, on_file, refuse
from tests.ranks import on_ranks
from tests.support import contents

FIELD = np.arange(1.0, 144).reshape(11, 13)


@given(st.integers(1, 40_000), st.integers(1, 5000), st.integers(0, 6000), st.integers(200, 999))
def test_slabs_cover_each_row_once(rows, ranks, holders, height):
    bands = bands_of((rows, 3), ranks, holders)
    heights = np.diff(bands[:, :, 0]).ravel()
    assert np.count_nonzero(heights) == max(1, min(rows, ranks, holders))
    assert heights[0] and np.ptp(heights[heights > 0]) <= 1
    spans = np.concatenate([slabs[:, :, 0] for slabs in slabs_of(bands, height)])
    starts, stops = np.sort(spans[spans[:, 0] < spans[:, 1]], axis=0).T
    assert [*starts, rows] == [0, *stops]
    assert (stops - starts).max() <= height


def write_every_way(folder):
    world = MPI.COMM_WORLD
    splits = [(1, 1), (2, 1), (1, 3), (3, 1), (2, 2)]
    few_writers = {"cb_buffer_size": "320", "cb_nodes": "2", "striping_factor": "2"}
    for processes, hints in itertools.product(splits, [{}, {"cb_buffer_size": "1"}, few_writers]):
        size = np.prod(processes)
        comm = world.Split(int(world.rank >= world.size - size))  # mostly without the world's root
        if world.rank >= world.size - size:
            grid = Grid(comm, (13, 11), (1, 1), processes)
            writer, block = BlockWriter(grid, [*hints.items()]), FIELD[grid.block]
            with failing(["pwrite"], lambda call, *each: call(*each), times=999) as writes:
                blocks = {"mask": block.astype(np.uint8), "u": block}
                writer.write_hdf5(folder / "a:b.h5", blocks, {"text": "long" * 50_000})
            writer.write_npy(folder / "u.npy", block)
            with h5py.File(folder / "a:b.h5", locking=False) as file:
                assert np.array_equal(file["u"], FIELD) and np.array_equal(file["mask"], FIELD)
                assert file.attrs["text"] == "long" * 50_000
            assert np.array_equal(np.load(folder / "u.npy"), FIELD)
            expected = min(size, int(hints.get("cb_nodes", size))) if hints else 1
            assert comm.allreduce(int(bool(writes))) == expected
        world.Barrier()


def fail_every_call(folder):
    """Each call of each rank in turn, until the write has none left."""
    comm = MPI.COMM_WORLD
    grid, path = Grid(comm, (13, 11), (1, 1)), folder / "new.h5"
    writer, failures = BlockWriter(grid, [("cb_buffer_size", "208")]), 0
    for fault, victim in itertools.product(WRITE_FAULTS.values(), range(comm.size)):
        for after in itertools.count():
            writer.write_hdf5(path, {"u": FIELD[grid.block]}, {})
            before, message = comm.bcast(comm.rank or contents(folder)), ""
            with failing(**fault, after=after, times=comm.rank == victim) as struck:
                try:
                    writer.write_hdf5(path, {"u": FIELD[grid.block]}, {"step": 1})
                except petscnet.OutputError as error:
                    message = str(error)
            if not comm.allreduce(len(struck)):
                assert after and not message
                break
            assert message.startswith(f"cannot write {path}")
            if comm.rank == 0 and contents(folder) != before:  # only the folder's sync comes later
                assert struck == ["fsync"]
                with h5py.File(path) as file:
                    assert np.array_equal(file["u"], FIELD)
            failures += 1
    return failures


@mock.patch("petscnet.store.lock._APPEARING_SECONDS", 0.2)
def use_folders_of_their_own(folder):
    rank = MPI.COMM_WORLD.rank
    (folder / f"node{rank // 3}").mkdir(exist_ok=True)
    os.chdir(folder / f"node{rank // 3}")
    for _ in ("it is absent", "it is another"):
        with pytest.raises(petscnet.InputError, match=r"rank 3, on .* all nodes share"):
            petscnet.simulate(N=8, output="out", quiet=True)
        os.makedirs("out", exist_ok=True)


def on_four_ranks(folder):
    for each in (write_every_way, use_folders_of_their_own, fail_every_call):
        (folder / each.__name__).mkdir(exist_ok=True)
        failures = each(folder / each.__name__)
    return failures


def test_blocks_arrive_or_every_rank_hears_why_not(tmp_path):
    assert on_ranks(4, on_four_ranks, tmp_path) > 30
    assert not contents(tmp_path / "use_folders_of_their_own")


@pytest.mark.parametrize("kind", ["quota", "lost"])
@pytest.mark.parametrize(
    "name",
    [".lock", "r-", "options.opts", "history.csv", "000.h5", "fields.xdmf", "checkpoint.h5",
     "final.h5", "network.png", "summary.json"],
)  # fmt: skip
@pytest.mark.draws
def test_each_file_of_a_run_is_verified(tmp_path, name, kind):
    fault = WRITE_FAULTS[kind] | {"when": on_file(name), "after": int(name == "history.csv") * 3}
    with failing(**fault), pytest.raises(petscnet.OutputError, match=f"cannot write {tmp_path}"):
        petscnet.simulate(N=8, max_steps=3, r=np.ones((8, 8)), output=tmp_path, quiet=True)
    left = [path.name for path in contents(tmp_path)]
    assert not [each for each in left if each.startswith(".")]
    if name not in ("history.csv", "summary.json"):
        assert not [each for each in left if name in each]


def test_short_writes_are_completed(tmp_path):
    with failing(["pwrite"], lambda call, file, data, at: call(file, data[:3], at), times=99):
        atomic.write_text(tmp_path / "text", "the whole of it")
    assert (tmp_path / "text").read_text() == "the whole of it"


def test_a_folder_that_cannot_be_synced_is_no_fault(tmp_path):
    with failing(["fsync"], refuse(errno.EINVAL), after=1) as struck:
        atomic.write_text(tmp_path / "text", "kept")
    assert struck and (tmp_path / "text").read_text() == "kept"


def test_a_signal_waits_for_the_write_and_is_then_heard(tmp_path):
    def interrupt(call, *arguments):
        signal.raise_signal(signal.SIGUSR1)
        if signal.SIGUSR1 not in signal.sigpending():
            raise InterruptedError(errno.EINTR, "Interrupted system call")
        return call(*arguments)

    with failing(CHANGES, interrupt, times=999):
        summary = petscnet.simulate(N=8, output=tmp_path / "run", quiet=True)
    assert (summary["status"], summary["cause"]) == ("interrupted", "SIGUSR1")
    assert petscnet.simulate(output=tmp_path / "run", resume=True, max_steps=2)["steps"] == 2
