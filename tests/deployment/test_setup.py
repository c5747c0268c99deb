"""run/setup and run/demo, on copies of the checkout."""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

CONDAS = ["micromamba", "mamba", "conda"]
RANKS = "from petsc4py import PETSc; PETSc.Sys.Print(PETSc.COMM_WORLD.size)"


def assert_works(shell, venv):
    programs = venv / "bin"
    ranks = shell(programs / "mpiexec", "-n", 2, programs / "python", "-c", RANKS)
    assert ranks.stdout.split() == ["2"]
    where = "import petscnet; print(petscnet.__file__)"
    assert str(venv.parent) in shell(programs / "python", "-c", where, cwd="/").stdout
    version = shell(programs / "petscnet", "-version", cwd="/", env={"LC_ALL": "C"})
    assert "petscnet" in version.stdout


@pytest.mark.parametrize("arguments", [["--petsc", "spack"], ["--venv"], ["--fast"]])
def test_a_bad_argument_is_refused_before_anything_is_made(shell, checkout, arguments):
    assert arguments[-1] in shell(checkout / "run/setup", *arguments, status=2).stderr
    assert not (checkout / ".venv").exists()


def test_a_folder_of_other_files_is_not_emptied(shell, checkout, tmp_path):
    thesis = tmp_path / "work" / "thesis.tex"
    thesis.parent.mkdir()
    thesis.write_text("five years")
    assert "--venv" in shell(checkout / "run/setup", "--venv", thesis.parent, status=1).stderr
    assert list(thesis.parent.iterdir()) == [thesis]


@pytest.fixture
def without_rights(shell, root):
    """run/setup on a system with no package installed, for a user whom sudo turns away."""
    if not shutil.which("apt-get"):
        pytest.skip("needs Debian or Ubuntu")
    # Not tmp_path, which root keeps from other users.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o777)
        shutil.copy(root / "run/setup", folder)
        for program in ("dpkg-query", "sudo"):
            (folder / program).symlink_to(shutil.which("false"))

        def setup(*arguments, conda=None):
            """Fails at the latest in `conda`, a program that only shows its arguments."""
            if conda:
                (folder / conda).write_text('#!/bin/sh\necho "asked to $*"\nexit 1\n')
                (folder / conda).chmod(0o755)
            elif any(shutil.which(program, path="/usr/bin") for program in CONDAS):
                pytest.skip("this system has a conda of its own")
            return shell(
                *(folder / "setup", *arguments, "--venv", folder / "venv"),
                status=1,
                env={"PATH": f"{folder}:/usr/bin:/bin", "PYTHON": "none"},
                user="nobody" if os.geteuid() == 0 else None,
                cwd=folder,
            ).stderr

        yield setup


def test_without_rights_the_command_and_the_other_routes_are_named(without_rights):
    said = without_rights()
    assert "sudo apt-get install python3-petsc4py-real python3-mpi4py" in said
    assert "--petsc conda" in said


@pytest.mark.parametrize("conda", CONDAS)
def test_without_rights_conda_forge_is_taken_unasked(without_rights, conda):
    asked = without_rights(conda=conda).partition("asked to ")[2]
    assert "--override-channels --channel conda-forge python" in asked


@pytest.mark.parametrize(
    ("arguments", "conda", "cause"),
    [
        (["--petsc=conda"], None, "needs micromamba, mamba or conda"),
        (["--petsc=conda", "--int64"], "conda", "no PETSc with 64-bit indices"),
        (["--int64"], "conda", "python3-petsc4py-64-real"),
        (["--petsc=system"], "conda", "needs root"),
    ],
)
def test_conda_is_not_called_where_it_will_not_do(without_rights, arguments, conda, cause):
    said = without_rights(*arguments, conda=conda)
    assert cause in said
    assert "asked to" not in said


@pytest.mark.slow
@pytest.mark.skipif(not any(map(shutil.which, CONDAS)), reason="needs micromamba, mamba or conda")
def test_an_environment_from_conda_forge_runs_two_ranks(shell, checkout, tmp_path):
    setup = [checkout / "run/setup", "--petsc=conda", "--no-dev"]
    assert "MPICH" in shell(*setup, env={"XDG_DATA_HOME": tmp_path / "data"}).stderr
    assert_works(shell, checkout / ".venv")
    assert shell(*setup).stderr == ""


@pytest.mark.slow
def test_an_environment_is_made_once_and_repaired_when_needed(shell, checkout):
    def setup(folder):
        return shell(folder / "run/setup", "--no-dev", env={"PYTHON": sys.executable}).stderr

    half_made = checkout / ".venv"
    (half_made / "bin").mkdir(parents=True)
    assert "using the petsc4py that" in setup(checkout)
    assert_works(shell, half_made)
    assert setup(checkout) == ""

    with (checkout / "pyproject.toml").open("a") as file:
        file.write("# changed\n")
    said = setup(checkout)
    assert "installing with pip" in said
    assert "making" not in said

    moved = checkout.rename(checkout.with_name("moved here"))
    assert "making" in setup(moved)
    assert_works(shell, moved / ".venv")


@pytest.mark.slow
def test_the_demo_draws_a_leaf_from_a_fresh_checkout(shell, checkout):
    for _ in range(2):
        result = shell(checkout / "run/demo", "-N", 32, "-max_steps", 5, cwd=checkout)
        assert "demo/network.png" in result.stdout.splitlines()[-1]
    assert (checkout / "demo/network.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((checkout / "demo/summary.json").read_text())["steps"] == 5
