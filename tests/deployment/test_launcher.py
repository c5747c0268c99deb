"""Which launcher's variables count, under a stand-in for the task that Slurm started."""

import pty
import shlex
import subprocess
import sys

import pytest

STEP = {"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "4", "PMI_RANK": "0"}
STEP |= {"SLURM_JOBID": "7", "SLURM_NODELIST": "localhost", "SLURM_STEP_ID": "0"}
COPIES = shlex.join(
    [sys.executable, "-c", "from petscnet.runtime.launcher import *; print(copies())"]
)


@pytest.fixture
def in_a_step(environment, root, tmp_path):
    """What a command prints when `task` runs it."""

    def run(task, command):
        for name in ("profile", "slurm_script", "wrapper"):
            (tmp_path / name).write_text(f"export SLURM_TASK_PID=$$\n{command} >said\nexit\n")
        variables = environment | STEP | {"ENV": "./profile", "PYTHONPATH": str(root)}
        keyboard, terminal = pty.openpty()
        with open(keyboard), open(terminal):
            subprocess.run(
                ["setsid", "--ctty", "--wait", *task.split()],
                stdin=terminal,
                stdout=terminal,
                stderr=terminal,
                env=variables,
                cwd=tmp_path,
                timeout=60,
            )
        return (tmp_path / "said").read_text()

    return run


@pytest.mark.parametrize(
    ("task", "prefix", "copies"),
    [
        ("sh", "", 1),
        ("sh ./slurm_script", "", 1),
        ("sh ./wrapper", "", 4),
        ("sh", "OMPI_COMM_WORLD_SIZE=2", 2),
        ("sh", "PMI_SIZE=4 MPI_LOCALNRANKS=4", 4),
        ("sh", "SLURM_TASK_PID=999999999", 4),
    ],
)
def test_a_step_counts_unless_it_started_only_our_shell(in_a_step, task, prefix, copies):
    assert int(in_a_step(task, f"{prefix} {COPIES}")) == copies


def test_mpi_starts_without_the_step_of_our_shell(in_a_step):
    script = "from petscnet import Simulation; from mpi4py import MPI; print(MPI.COMM_WORLD.size)"
    assert in_a_step("sh", shlex.join([sys.executable, "-c", script])) == "1\n"
