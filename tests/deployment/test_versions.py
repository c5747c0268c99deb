"""The range of versions that pyproject.toml allows, at both of its ends."""

import json
import re
import shutil
import tomllib

import pytest

from tests.support import ROOT

# Those that lean most on libraries other than PETSc. Some of them also make runs.
TESTS = [
    *("inputs/outlines", "inputs/photos", "inputs/test_images.py", "inputs/test_stalk.py"),
    *("analysis", "cli/test_plot.py", "cli/test_preview.py", "store/test_reading.py"),
    *("runtime/test_cache.py", "runtime/test_lanes.py"),
]


def lower_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["scans"]]
    return dict(re.match(r"([\w-]+)>=([\w.]+)", each).groups() for each in wanted)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["oldest", "newest"])
def test_the_allowed_versions_pass_the_tests(shell, tmp_path, end):
    """The newest need conda-forge's PETSc, since Debian's holds NumPy below 2."""
    if end == "newest" and not any(map(shutil.which, ("micromamba", "mamba", "conda"))):
        pytest.skip("needs micromamba, mamba or conda")
    route, bounds = ("system", lower_bounds()) if end == "oldest" else ("conda", {})
    venv, pins = tmp_path / "venv", tmp_path / "pins.txt"
    pins.write_text("".join(f"{name}=={version}\n" for name, version in bounds.items()))
    setup = [ROOT / "run/setup", "--petsc", route, "--venv", venv]
    shell(*setup, env={"PIP_CONSTRAINT": pins}, timeout=3600)
    python = venv / "bin/python"
    listed = json.loads(shell(python, "-m", "pip", "list", "--format", "json").stdout)
    installed = {each["name"].lower().replace("_", "-"): each["version"] for each in listed}
    print({name: installed[name.lower()] for name in lower_bounds()})
    assert all(installed[name.lower()].startswith(bound) for name, bound in bounds.items())
    words = ["-m", "pytest", "-q", "-n", 0, *(f"tests/{each}" for each in TESTS)]
    print(shell(python, *words, cwd=ROOT, timeout=7200).stdout.splitlines()[-1])
