import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def environment():
    """What a user has after activating the environment that runs these tests."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PETSCNET_", "SLURM_", "SBATCH_", "PETSC_OPTIONS"))
    }
    folders = [str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin", "/sbin"]
    return inherited | {
        "PATH": os.pathsep.join(folders),
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }


@pytest.fixture(scope="session")
def shell(environment):
    """Run a command, and fail with its output unless it ends with the expected status."""

    def run(*command, status=0, env=None, timeout=900, **keywords):
        result = subprocess.run(
            [str(word) for word in command],
            env=environment | {name: str(value) for name, value in (env or {}).items()},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
            **keywords,
        )
        assert result.returncode == status, result.stdout + result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def require(environment, shell):
    """Provide programs from Debian's packages, given as program=package, or skip."""

    def provide(**packages):
        path = environment["PATH"]
        missing = [name for tool, name in packages.items() if not shutil.which(tool, path=path)]
        if not missing:
            return
        if os.geteuid() != 0 or not shutil.which("apt-get"):
            pytest.skip(f"needs: sudo apt-get install {' '.join(missing)}")
        script = 'apt-get update; apt-get install -y --no-install-recommends "$@"'
        shell("sh", "-c", script, "sh", *missing, env={"DEBIAN_FRONTEND": "noninteractive"})

    return provide


@pytest.fixture
def checkout(tmp_path):
    """A copy of the sources without an environment, under a name that needs quoting."""
    copy = tmp_path / "Léa's R&D" / "petscnet"
    for name in ("petscnet", "options", "run"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy
