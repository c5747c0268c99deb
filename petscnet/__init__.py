"""A parallel solver for the growth of biological transport networks.

The names in `__all__` are the public interface, and keep working in every later release. The
modules behind them are private. Each name loads on first use, so importing starts no MPI.
"""

import importlib
from typing import TYPE_CHECKING, Any

from petscnet.runtime.errors import InputError, NumericalError, OutputError, PetscnetError
from petscnet.runtime.launcher import forget_inherited_step
from petscnet.runtime.requirements import missing_library, require_petsc

if TYPE_CHECKING:
    from petscnet.analysis.dataset import load
    from petscnet.analysis.distance import distance
    from petscnet.analysis.network import compare_networks, measure_network
    from petscnet.models.matching import matching_tensor_parameters
    from petscnet.simulation.driver import Simulation, simulate
    from petscnet.studies.verification import verify

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "NumericalError",
    "OutputError",
    "PetscnetError",
    "Simulation",
    "compare_networks",
    "distance",
    "load",
    "matching_tensor_parameters",
    "measure_network",
    "simulate",
    "verify",
]

_HOMES = {
    "Simulation": "simulation.driver",
    "simulate": "simulation.driver",
    "compare_networks": "analysis.network",
    "distance": "analysis.distance",
    "load": "analysis.dataset",
    "matching_tensor_parameters": "models.matching",
    "measure_network": "analysis.network",
    "verify": "studies.verification",
}

forget_inherited_step()  # here, since nearly any module may be the one that starts MPI


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'petscnet' has no attribute {name!r}")
    if _HOMES[name].startswith(("simulation", "studies")) and missing_library():
        return _needs_petsc  # not an error yet, so that `help` and `import *` work on a laptop
    return getattr(importlib.import_module(f"petscnet.{_HOMES[name]}"), name)


def _needs_petsc(*arguments: Any, **options: Any) -> None:
    """This needs petsc4py and mpi4py. Call it to see how to get them."""
    require_petsc()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
