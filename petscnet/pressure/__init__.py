"""The pressure: its assembled operator, and the KSP that solves it."""

# Options files name this class, as -pc_python_type petscnet.pressure.Geometric.
from petscnet.pressure.geometric import Geometric

__all__ = ["Geometric"]
