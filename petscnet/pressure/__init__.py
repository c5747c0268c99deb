"""The pressure: its assembled operator, and the KSP that solves it."""

import importlib


def __getattr__(name: str) -> type:
    """Stored options name the multigrid, as -pc_python_type petscnet.pressure.Geometric."""
    if name != "Geometric":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.multigrid.geometric").Geometric
