"""The models of the conductivity, each in the module of its name. They need no PETSc or MPI."""

import functools
import importlib

from petscnet.models.base import Model
from petscnet.settings.options import Settings, choices


@functools.cache
def model_named(name: str, dimension: int) -> Model:
    if name not in choices("model"):
        raise KeyError(f"there is no model {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{name}"), name.title())(dimension)


def model_of(settings: Settings) -> Model:
    return model_named(settings.model, len(settings.N))
