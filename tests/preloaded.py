"""Imported by the process that ranks are forked from: all that is slow to load and needs no MPI."""

import importlib
import pkgutil

import petscnet.kernels
from petscnet.kernels.jit import load_kernels

for module in pkgutil.iter_modules(petscnet.kernels.__path__, "petscnet.kernels."):
    importlib.import_module(module.name)
load_kernels()
