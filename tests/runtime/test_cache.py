"""The cache of compiled kernels, on a small package of its own."""

import importlib
import sys

import pytest

from petscnet.runtime import cache, jit

SOURCES = {
    "__init__": "",
    "constants": "FACTOR = 2.0",
    "pieces": """
from petscnet.runtime.jit import subroutine
from toy.constants import FACTOR
@subroutine
def scaled(x): return FACTOR * x
""",
    "loops": """
from petscnet.runtime.jit import kernel
from toy import pieces
@kernel
def value(x: float) -> float: return pieces.scaled(x) + 1
""",
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """A function that loads the kernel as a new process would: its value, and if it compiled."""
    (tmp_path / "toy").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / f"toy/{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(jit, "_kernels", [])
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def forget():
        cache.cache_folder.cache_clear()
        cache.source_of.cache_clear()
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def start():
        forget()
        kernel = importlib.import_module("toy.loops").value
        jit.load_kernels(2)
        return kernel(10.0), bool(kernel.stats.cache_misses)

    yield start
    forget()


def test_a_warm_start_creates_nothing(start, tmp_path):
    assert start() == (21, True)
    changed = (tmp_path / "petscnet").stat().st_mtime_ns
    assert start() == (21, False)
    assert (tmp_path / "petscnet").stat().st_mtime_ns == changed
    assert [each.is_file() for each in (tmp_path / "petscnet").iterdir()] == [True]


def test_a_damaged_file_is_rebuilt(start, tmp_path):
    start()
    (file,) = (tmp_path / "petscnet").iterdir()
    whole = file.read_bytes()
    flipped = whole[:900] + bytes([whole[900] ^ 1]) + whole[901:]
    for content in (b"", whole[:-50], bytes(len(whole)), flipped):
        file.write_bytes(content)
        assert [start(), start()] == [(21, True), (21, False)]


def test_a_file_that_cannot_be_written_costs_only_the_cache(start, tmp_path):
    start()
    (file,) = (tmp_path / "petscnet").iterdir()
    file.unlink()
    file.mkdir()
    assert start() == (21, True)
    assert list((tmp_path / "petscnet").iterdir()) == [file]


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [("constants", "2.0", "3.0", 31), ("pieces", "* x", "+ x", 13), ("loops", "+ 1", "- 1", 19)],
)
def test_a_change_in_any_ingredient_is_compiled(start, tmp_path, module, old, new, expected):
    start()
    (tmp_path / f"toy/{module}.py").write_text(SOURCES[module].replace(old, new))
    assert start() == (expected, True)
