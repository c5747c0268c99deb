"""Which launcher's variables count, under a stand-in for the task that Slurm started."""

import pty
import shlex
import subprocess
import sys

import pytest

STEP = {"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "4", "PMI_RANK": "0"}
COPIES = shlex.join(
    [sys.executable, "-c", "from petscnet.runtime.launcher import *; print(copies())"]
)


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
def test_a_step_counts_unless_it_started_only_our_shell(
    environment, root, tmp_path, task, prefix, copies
):
    for name in ("profile", "slurm_script", "wrapper"):
        (tmp_path / name).write_text(f"export SLURM_TASK_PID=$$\n{prefix} {COPIES} >copies\nexit\n")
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
    assert int((tmp_path / "copies").read_text()) == copies
