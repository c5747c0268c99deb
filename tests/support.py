"""Ways to run petscnet as users do: as a command and under a real mpiexec, with a time-out."""

import csv
import itertools
import json
import math
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

ROOT = Path(__file__).resolve().parent.parent
TIMEOUT = 180
NO_PICTURES = "TESTS_SKIP_PICTURES"  # in the environment; see conftest.py
_COMMAND_WITHOUT_PICTURES = """
import runpy, sys, types
sys.modules["petscnet.simulation.picture"] = types.SimpleNamespace(save_picture=lambda *_: None)
runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
"""
# Definite tensors whose entries all vary.
SHEARED = (lambda x, y: 1 + x, lambda x, y: 0.5 * np.sin(4 * x + y), lambda x, y: 1 + y * y)
SHEARED_IN_SPACE = (
    lambda x, y, z: 1 + x * z,
    lambda x, y, z: 0.4 * np.sin(4 * x + y - z),
    lambda x, y, z: 0.3 * np.cos(x - 2 * y + 3 * z),
    lambda x, y, z: 1 + y * y,
    lambda x, y, z: -0.4 * np.sin(x + 3 * y * z),
    lambda x, y, z: 1.5 + np.sin(x + z) / 2,
)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def environment(**more):
    return {
        **os.environ,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "PYTHONDONTWRITEBYTECODE": "",  # hundreds of processes would each compile the package
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_pml": "ob1",  # these three skip slow searches for networks and daemons
        "OMPI_MCA_mtl": "^ofi,psm,psm2",
        "OMPI_MCA_ess_singleton_isolated": "1",
        "OMPI_MCA_mpi_yield_when_idle": "1",  # these two, as other tests run beside this one
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        **more,
    }


@contextmanager
def started(*words, ranks=1, cwd=None, env=None, **popen):
    """A running Python process, or mpiexec with several. Nothing of it outlives the block."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    if words[:2] == ("-m", "petscnet") and NO_PICTURES in os.environ:
        words = ("-c", _COMMAND_WITHOUT_PICTURES, *words[1:])
    command = [*launcher, sys.executable, *map(str, words)]
    with subprocess.Popen(
        command, cwd=cwd, env=environment(**(env or {})), text=True, **(streams | popen)
    ) as process:
        try:
            yield process
        finally:
            kill(process)


def kill(process):
    """SIGKILL for a launcher and all its ranks. Returns once none of them runs."""
    with suppress(psutil.NoSuchProcess):
        family = [
            *psutil.Process(process.pid).children(recursive=True),
            psutil.Process(process.pid),
        ]
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.send_signal(signal.SIGKILL)
        for member in family:
            with suppress(psutil.NoSuchProcess):
                wait_until(lambda member=member: member.status() == psutil.STATUS_ZOMBIE)


def python(*words, timeout=TIMEOUT, **how):
    with started(*words, **how) as process:
        out, err = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def command(*words, status=0, **how):
    """Run `petscnet`, and check its exit status. Returns what it printed."""
    result = python("-m", "petscnet", *words, **how)
    assert result.returncode == status, result.stdout + result.stderr
    assert "Traceback" not in result.stderr
    assert result.stderr.count("petscnet: error") == (status in (1, 2))
    return result


def whole(comm, block, part):
    """A small test field, put together on every rank from the blocks' last axes."""
    pieces = comm.allgather((block, part))
    shape = [max(each[axis].stop for each, _ in pieces) for axis in range(len(block))]
    result = np.empty((*part.shape[: -len(block)], *shape))
    for place, piece in pieces:
        result[..., *place] = piece
    return result


def splits(ranks, dimension):
    """Each way to share a grid among the ranks, as their counts along x, y and z."""
    counts = itertools.product(range(1, ranks + 1), repeat=dimension)
    return [each for each in counts if math.prod(each) == ranks]


def split_options(split):
    return {f"da_processors_{axis}": count for axis, count in zip("xyz", split, strict=False)}


def final_state(**options):
    """Run through the Python interface. Returns the components, the pressure and the energies."""
    import petscnet

    energies = []
    with petscnet.Simulation(quiet=True, **options) as run:
        run.run(lambda run: energies.append(run.energy))
        *u, pressure = whole(run.comm, run.block, np.array(list(run.fields.values())))
    return np.array(u), pressure, np.array(energies)


def relative(values, reference):
    return np.linalg.norm(np.subtract(values, reference)) / np.linalg.norm(reference)


def read_fields(path):
    """The components, stacked, and the attributes."""
    with h5py.File(path, locking=False) as file:
        names = sorted(name for name in file if re.fullmatch(r"[Cm]\d*", name))
        return np.array([file[name][...] for name in names]), dict(file.attrs)


def read_history(folder):
    with open(Path(folder, "history.csv")) as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def read_summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def wait_until(condition, timeout=TIMEOUT):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)


def wait_for_steps(folder, steps):
    history = Path(folder, "history.csv")
    wait_until(lambda: history.exists() and history.read_bytes().count(b"\n") > steps + 1)
