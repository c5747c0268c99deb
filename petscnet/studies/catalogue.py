"""Every study, by its name on the command line."""

from collections.abc import Callable

from petscnet.studies.accuracy import accuracy
from petscnet.studies.discrepancy import discrepancy
from petscnet.studies.ensemble import ensemble
from petscnet.studies.exact import exact
from petscnet.studies.leaf import leaf
from petscnet.studies.loops import loops
from petscnet.studies.orientation import orientation
from petscnet.studies.parameters import diffusivity, exponent, regularization
from petscnet.studies.steady_states import steady_states
from petscnet.studies.support.report import Report
from petscnet.studies.support.study import Study
from petscnet.studies.sweep import sweep
from petscnet.studies.time_accuracy import time_accuracy
from petscnet.studies.zero_diffusivity import zero_diffusivity

# The first line of a study's docstring is its line in the list, and its table's caption.
STUDIES: dict[str, Callable[[Study], Report]] = {
    "accuracy": accuracy,
    "exact": exact,
    "leaf": leaf,
    "diffusivity": diffusivity,
    "exponent": exponent,
    "regularization": regularization,
    "discrepancy": discrepancy,
    "zero_diffusivity": zero_diffusivity,
    "steady_states": steady_states,
    "loops": loops,
    "orientation": orientation,
    "time_accuracy": time_accuracy,
    "sweep": sweep,
    "ensemble": ensemble,
}


def headline(name: str) -> str:
    return (STUDIES[name].__doc__ or name).splitlines()[0]
