"""What a launcher's variables say about this process. Starts no MPI."""

import os
from collections.abc import Mapping

# Slurm's job-wide SLURM_NTASKS is not here: it is also set for a serial command in a batch script.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_PREFIXES = ("OMPI_COMM_WORLD_", "MV2_COMM_WORLD_", "MPI_LOCAL", "PMI_", "PMIX_", "SLURM_STEP_")


def copies() -> int:
    return _first_number(_SIZES, 1)


def rank() -> int:
    return _first_number(_RANKS, 0)


def forget_inherited_step() -> None:
    """Drop the variables of a Slurm step that started our shell, and not us.

    The shell of `srun --pty` hands them to every command, and to every job submitted from it. An
    MPI that starts with them fails, or waits for ranks that do not exist.
    """
    ours = _of_launchers(os.environ)
    if ours and ours == _of_launchers(_slurm_shell_environment()):
        for name in ours:
            del os.environ[name]


def _slurm_shell_environment() -> Mapping[str, str]:
    """Empty unless the task that we descend from is a prompt or a batch script."""
    if not (pid := os.environ.get("SLURM_TASK_PID", "")).isdecimal():
        return {}
    import psutil

    try:
        task = psutil.Process(int(pid))
        operands = [word for word in task.cmdline()[1:] if not word.startswith("-")]
        is_shell = operands[0].endswith("/slurm_script") if operands else task.terminal()
        return task.environ() if is_shell else {}
    except psutil.Error:
        return {}


def _of_launchers(environment: Mapping[str, str]) -> dict[str, str]:
    return {
        name: value
        for name, value in environment.items()
        if name.startswith(_PREFIXES) and "_MCA_" not in name  # those are the user's settings
    }


def _first_number(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), default)
