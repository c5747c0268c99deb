"""Kills and failed writes at every point of a run's output, on 1 to 5 ranks.

mpiexec starts stand-ins, and each rank takes the place of one. The ranks are forked from a process
that has loaded the kernels, since starting Python anew would be most of a trial's time.
"""

import multiprocessing
import multiprocessing.connection
import os
import random
import signal
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import pytest

import petscnet
from tests.faults import CHANGES, WRITE_FAULTS, failing
from tests.support import (
    TIMEOUT,
    kill,
    read_fields,
    read_history,
    read_summary,
    relative,
    slow,
    wait_until,
)

# Every step writes a snapshot and a checkpoint, and every rank a part of each.
PROBLEM = {"N": 20, "dt": 1e-3, "preset": "geometric", "ksp_rtol": 1e-11, "quiet": True}
OUTPUT = {"snapshot_interval": 1e-3, "checkpoint_interval": 0, "io_hints": "cb_buffer_size=640"}
STAND_IN = 'env -0 >"$0/new$$" && mv "$0/new$$" "$0/$$.env" && exec sleep 600'


@contextmanager
def forked_ranks(count, function, *arguments):
    from mpi4py import MPI

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.preloaded", __name__])
    by_address = [] if MPI.get_vendor()[0] == "Open MPI" else ["-pmi-port"]
    with tempfile.TemporaryDirectory() as places:
        command = ["mpiexec", *by_address, "-n", str(count), "sh", "-c", STAND_IN, places]
        scratch = {"TMPDIR": places, "OMPI_MCA_btl_vader_backing_directory": places}
        launcher = subprocess.Popen(command, stdin=subprocess.DEVNULL, env=os.environ | scratch)
        ranks = []
        try:
            wait_until(lambda: len(list(Path(places).glob("*.env"))) == count)
            for place in Path(places).glob("*.env"):
                ranks.append(context.Process(target=stand_for, args=(place, function, arguments)))
                ranks[-1].start()
            yield ranks
        finally:
            for rank in ranks:
                rank.kill()
            for rank in ranks:
                rank.join()
            kill(launcher)
            launcher.wait()


def stand_for(place, function, arguments):
    os.environb.update(entry.split(b"=", 1) for entry in place.read_bytes().split(b"\0") if entry)
    function(*arguments)


def fail_and_then_die(folder, count, seed):
    from mpi4py import MPI

    import petscnet.runtime.petsc  # on all ranks, before rank 0 alone needs it

    comm, chance = MPI.COMM_WORLD, random.Random(seed)
    assert comm.size == count

    def resume(**fault):
        victim = chance.choice([0, chance.randrange(count)])
        after = chance.randrange(12 if fault["calls"] == ["fsync"] else 100)
        with failing(**fault, after=after, times=comm.rank == victim):
            petscnet.simulate(**PROBLEM, **OUTPUT, resume=True, output=folder)

    def die(call, *arguments):
        timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGKILL))
        timer.start()
        if not delay:
            timer.join()
        return call(*arguments)

    before = saved_step(folder) if comm.rank == 0 else None
    with pytest.raises(petscnet.OutputError, match="cannot write"):
        resume(**chance.choice(list(WRITE_FAULTS.values())))
    if comm.rank == 0:
        assert saved_step(folder) >= before
    delay = chance.choice([0, chance.uniform(0, 0.02)])
    resume(calls=(*CHANGES, "unlink"), fault=die)


def saved_step(folder):
    """The step that a resume would start from, once every file has been found whole."""
    from mpi4py import MPI

    from petscnet.store.checkpoint import open_checkpoint

    for file in folder.glob("snapshots/*.h5"):
        assert read_fields(file)[0][0].all(), file
    if (folder / "summary.json").exists():
        assert read_summary(folder)["status"] == "failed"
    if (folder / "fields.xdmf").exists():
        for item in ElementTree.parse(folder / "fields.xdmf").iterfind(".//*[@Format='HDF']"):
            assert (folder / item.text.partition(":")[0]).exists()
    checkpoints = (open_checkpoint(each, MPI.COMM_SELF) for each in folder.glob("checkpoint*.h5"))
    return max((each.step for each in checkpoints), default=-1)


@pytest.mark.parametrize(
    ("seed", "launches"),
    [(0, 5), *(slow(seed, 10) for seed in range(1, 51))],
)
def test_failed_writes_and_kills_lose_nothing(tmp_path, seed, launches):
    """Each launch meets a failed write, resumes, and is killed. The slow cases make 1,000."""
    chance, folder, saved = random.Random(seed), tmp_path / "tried", -1
    for count in chance.sample([1, 2, 3, 4, 5] * (launches // 5), launches):
        with forked_ranks(count, fail_and_then_die, folder, count, chance.random()) as ranks:
            assert multiprocessing.connection.wait([each.sentinel for each in ranks], TIMEOUT)
            assert -signal.SIGKILL in [each.exitcode for each in ranks]
        saved, before = saved_step(folder), saved
        assert saved >= before

    steps, calm = saved + 2, []
    petscnet.simulate(**PROBLEM, **OUTPUT, max_steps=steps, resume=True, output=folder)
    with petscnet.Simulation(**PROBLEM, max_steps=steps) as run:
        run.run(lambda run: calm.append(([*run.fields.values()][:3], run.energy)))
    fields, energies = zip(*calm, strict=True)
    assert read_history(folder)["energy"] == pytest.approx(energies, rel=1e-9)
    snapshots = sorted((folder / "snapshots").iterdir())
    for file, expected in zip(
        [*snapshots, folder / "final.h5"], [*fields, fields[-1]], strict=True
    ):
        assert relative(read_fields(file)[0], expected) < 1e-9, file
    assert len(ElementTree.parse(folder / "fields.xdmf").findall(".//Time")) >= steps + 1
    assert not list(folder.rglob(".*"))
