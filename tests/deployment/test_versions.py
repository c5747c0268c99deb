"""The range of versions that pyproject.toml allows, at both of its ends."""

import json
import re
import shutil
import sys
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


@pytest.mark.slow
@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
@pytest.mark.parametrize(
    "platforms",
    [
        [f"manylinux_2_{minor}_x86_64" for minor in range(17, 29)],
        ["macosx_14_0_arm64"],
        ["win_amd64"],
    ],
    ids=["Linux", "macOS", "Windows"],
)
def test_no_library_needs_a_compiler(shell, tmp_path, python, platforms):
    wanted = [f"{name}>={version}" for name, version in lower_bounds().items()]
    target = ["--python-version", python, *(f"--platform={each}" for each in platforms)]
    download = ["download", "--no-deps", "--only-binary", ":all:", "--dest", tmp_path]
    shell(sys.executable, "-m", "pip", *download, *target, *wanted)
    assert len(list(tmp_path.glob("*.whl"))) == len(wanted)
