"""Imported by the process that ranks are forked from: all that is slow to load and needs no MPI."""

import importlib
import re
import sys
from pathlib import Path

import petscnet
from petscnet.runtime.jit import load_kernels

PACKAGE = Path(petscnet.__file__).parent
for file in PACKAGE.rglob("*.py"):
    text = file.read_text("utf-8")
    needs_mpi = re.search(r"mesh\.grid|space\.diffusion|runtime\.p(arallel|etsc)", text)
    if "kernel\ndef" in text and not (needs_mpi or "analysis" in file.parts):
        importlib.import_module(".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts))
load_kernels(2)
assert "mpi4py.MPI" not in sys.modules
