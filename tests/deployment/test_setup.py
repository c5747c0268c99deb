"""run/setup and run/demo, on copies of the checkout."""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

RANKS = "from petsc4py import PETSc; PETSc.Sys.Print(PETSc.COMM_WORLD.size)"


def assert_works(shell, venv):
    programs = venv / "bin"
    ranks = shell(programs / "mpiexec", "-n", 2, programs / "python", "-c", RANKS)
    assert ranks.stdout.split() == ["2"]
    where = "import petscnet; print(petscnet.__file__)"
    assert str(venv.parent) in shell(programs / "python", "-c", where, cwd="/").stdout
    version = shell(programs / "petscnet", "-version", cwd="/", env={"LC_ALL": "C"})
    assert "petscnet" in version.stdout


@pytest.mark.parametrize("arguments", [["--petsc", "conda"], ["--venv"], ["--fast"]])
def test_a_bad_argument_is_refused_before_anything_is_made(shell, checkout, arguments):
    assert arguments[-1] in shell(checkout / "run/setup", *arguments, status=2).stderr
    assert not (checkout / ".venv").exists()


def test_a_folder_of_other_files_is_not_emptied(shell, checkout, tmp_path):
    thesis = tmp_path / "work" / "thesis.tex"
    thesis.parent.mkdir()
    thesis.write_text("five years")
    assert "--venv" in shell(checkout / "run/setup", "--venv", thesis.parent, status=1).stderr
    assert list(thesis.parent.iterdir()) == [thesis]


@pytest.mark.skipif(not shutil.which("apt-get"), reason="needs Debian or Ubuntu")
def test_without_rights_the_command_is_printed(shell, root):
    # Not tmp_path, which root keeps from other users.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o777)
        shutil.copy(root / "run/setup", folder)
        # A system with no package installed, and a user whom sudo turns away.
        for program in ("dpkg-query", "sudo"):
            (folder / program).symlink_to(shutil.which("false"))
        result = shell(
            *(folder / "setup", "--petsc=system", "--venv", folder / "venv"),
            status=1,
            env={"PATH": f"{folder}:/usr/bin:/bin"},
            user="nobody" if os.geteuid() == 0 else None,
            cwd=folder,
        )
    assert "sudo apt-get install python3-petsc4py-real python3-mpi4py" in result.stderr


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
