"""The package away from its checkout."""

import json
import os
import sys
import zipfile

import pytest


def test_simulating_without_petsc_says_how_to_get_it(shell, root):
    # None in sys.modules makes an import fail as if the module were not installed.
    program = "import sys; sys.modules['petsc4py'] = None; import petscnet; petscnet.simulate()"
    said = shell(sys.executable, "-c", program, status=1, cwd=root).stderr
    assert "run/setup" in said.rpartition("ImportError: ")[2]


def install_and_run(shell, requirement, folder):
    """Install petscnet alone beside this environment's PETSc, and run a preset with it."""
    target = folder / "site"
    shell(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, requirement)
    path = os.pathsep.join(filter(None, [str(target), os.environ.get("PYTHONPATH")]))
    there = {"cwd": folder, "env": {"PYTHONPATH": path}}

    where = shell(sys.executable, "-c", "import petscnet; print(petscnet.__file__)", **there)
    assert where.stdout.startswith(str(target))
    options = ["-preset", "test_d", "-N", 16, "-max_steps", 3, "-output", "leaf"]
    shell("mpiexec", "-n", 2, target / "bin/petscnet", *options, **there)
    summary = json.loads((folder / "leaf/summary.json").read_text())
    assert (summary["steps"], summary["ranks"]) == (3, 2)


@pytest.mark.slow
def test_a_wheel_holds_every_file_and_runs_a_preset(shell, checkout, tmp_path):
    shell(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, checkout)
    (wheel,) = tmp_path.glob("petscnet-*.whl")
    sources = [*(checkout / "petscnet").rglob("*"), *(checkout / "options").rglob("*")]
    expected = {
        "petscnet/" + path.relative_to(checkout).as_posix().removeprefix("petscnet/")
        for path in sources
        if path.is_file()
    }
    with zipfile.ZipFile(wheel) as archive:
        assert expected <= set(archive.namelist())
    install_and_run(shell, wheel, tmp_path)


@pytest.mark.slow
def test_an_install_from_a_git_url_runs_a_preset(shell, checkout, tmp_path):
    repository = checkout.rename(tmp_path / "repository")
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    shell(*git, "init")
    shell(*git, "add", ".")
    shell(*git, "commit", "--no-gpg-sign", "-m", "All")
    install_and_run(shell, f"git+{repository.as_uri()}", tmp_path)
