"""The package's layers, as docs/contributing.md has them."""

import ast
from pathlib import Path

import pytest

import petscnet
from tests.support import ROOT

PACKAGE = ROOT / "petscnet"
LAYERS = [
    *("runtime", "settings", "models", "mesh", "space", "pressure", "schemes"),
    *("store", "inputs", "analysis", "simulation", "studies", "cli"),
]


def imports(file):
    """The parts of petscnet that a file imports from, anywhere in it."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            names = [f"{node.module}.{each.name}" for each in node.names]
        else:
            names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("petscnet."))


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}
    if layer == "cli":
        allowed |= {*petscnet.__all__}
    files = list((PACKAGE / layer).rglob("*.py"))
    assert files
    assert {
        (file.name, each) for file in files for each in imports(file) if each not in allowed
    } == set()


def test_nothing_lies_outside_the_layers():
    found = {each.stem for each in PACKAGE.iterdir()} - {"__pycache__"}
    assert found == {*LAYERS, "__init__", "__main__", "network"}  # the last is a released name


def test_the_tests_mirror_the_package():
    def folders(top):
        return {file.parent.relative_to(top) for file in top.rglob("*.py")}

    assert folders(ROOT / "tests") - folders(PACKAGE) == {Path("deployment")}
    assert {Path(layer) for layer in LAYERS} <= folders(ROOT / "tests")
