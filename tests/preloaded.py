"""Imported by the process that ranks are forked from: all that is slow to load and needs no MPI."""

import importlib
from pathlib import Path

import petscnet
from petscnet.runtime.jit import load_kernels

PACKAGE = Path(petscnet.__file__).parent
for file in PACKAGE.rglob("*.py"):
    if "kernel\ndef" in file.read_text("utf-8") and "analysis" not in file.parts:
        importlib.import_module(".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts))
load_kernels(2)
