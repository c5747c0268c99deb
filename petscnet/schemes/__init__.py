"""Time schemes, each in the module of its name. A scheme takes a `System` from state to state."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from petscnet.schemes.base import Scheme


def scheme_named(name: str) -> "type[Scheme]":
    return getattr(importlib.import_module(f"{__name__}.{name}"), name.title())
