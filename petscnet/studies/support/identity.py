"""A name for what a run computes: equal for runs that can stand in for one another."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from petscnet.settings.options import Settings
from petscnet.settings.resolve import belongs_to_launch, stored_values
from petscnet.settings.values import NUMBER, as_text
from petscnet.simulation.advice import void_options

# Defaults that came into the options files after runs had been cached with the same values.
_UNNAMED = {("mg_levels_pc_sor_omega", "1.4"), ("mg_levels_pc_sor_omega", "1")}


def run_name(settings: Settings, petsc_options: Mapping[str, str]) -> str:
    """Such as tensor-600x600-5d41402abc. Reads the input files, so call it on one rank."""
    names = {*stored_values(settings), "max_steps"} - _without_effect(settings)
    described = {name: _describe(getattr(settings, name)) for name in names}
    for name, text in petsc_options.items():
        if not (belongs_to_launch(name) or (name, text) in _UNNAMED):
            described[name] = _describe(text)
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()
    return f"{settings.model}-{'x'.join(map(str, settings.N))}-{digest[:10]}"


def _without_effect(settings: Settings) -> set[str]:
    unset = (name for name in ("noise", "nudge") if not getattr(settings, name))
    return {"checkpoint_interval", *void_options(settings), *unset}


def _describe(value: Any) -> str:
    """A file stands for its content, and a number for its value however it was written."""
    if isinstance(value, tuple):
        return ",".join(map(_describe, value))
    if isinstance(value, Path):
        return _fingerprint(value)
    text = as_text(value)
    return repr(float(text.lower().replace("d", "e"))) if NUMBER.fullmatch(text) else text


def _fingerprint(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:  # the run itself refuses it, with the option's name and a remedy
        return "unreadable"
