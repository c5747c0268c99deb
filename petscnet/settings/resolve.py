"""The layers of options, merged into the configuration of one run."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from petscnet.runtime.errors import InputError
from petscnet.settings import values
from petscnet.settings.entries import Entry, as_line
from petscnet.settings.expressions import mentions
from petscnet.settings.growth import Growth
from petscnet.settings.options import DECLARED, FIELD_OPTIONS, OUR_NAMES, Settings, parts_of

_PETSC_PREFIXES = ("ksp", "pc", "mg", "sub", "mat", "vec", "da", "dm", "log", "sf", "options")
# Options that PETSc reads as it starts or ends, and those that only lay out or report a launch.
_ON_PETSC_ITSELF = re.compile(
    "log_|options_|malloc|info|memory_view|on_error|no_signal|citations|history|start_in|stop_for|"
    "fp_trap|petsc_|skip_petscrc|use_gpu|objects_dump|display|checkstack"
)
_OF_ONE_LAUNCH = re.compile("^da_processors|^matptap_via|monitor|_view|converged_r")
_ALIASES = {"nx": "n", "ny": "n", "nz": "n", "t": "t_end", "da_grid_x": "n", "da_grid_y": "n"}
_ALIASES |= {"da_refine": "n", "restart": "resume", "steps": "max_steps", "t_final": "t_end"}
_RIVALS = {"source": "inlet", "inlet": "source"}  # the later one replaces the other
# What other programs call our options. A file or a host program may have these for its own use, so
# only a flag or a keyword is refused for one.
_SYNONYMS = {
    "output": ("o", "dir", "folder", "outdir", "out_dir", "output_directory"),
    "domain": ("mask", "shape", "outline", "image", "polygon", "geometry", "leaf"),
    "N": ("grid", "cells", "resolution", "mesh"),
    "size": ("l", "lx", "ly", "lz", "length", "width", "height"),
    "dim": ("dimension", "ndim"),
    "t_end": ("time", "tmax", "t_max", "tf", "final_time", "ts_max_time"),
    "dt": ("step", "timestep", "time_step", "ts_dt"),
    "options_file": ("f", "i", "file", "input", "config"),
    "source": ("s", "rhs"),
    "initial": ("ic", "start"),
    "resume": ("continue",),
    "overwrite": ("force",),
    "quiet": ("q", "silent"),
    "version": ("v",),
    "ksp_rtol": ("rtol",),
}


def resolve(entries: Iterable[Entry]) -> tuple[Settings, dict[str, Entry]]:
    ours, petsc = parse(entries)
    return Settings(**ours), petsc


def parse(entries: Iterable[Entry]) -> tuple[dict[str, Any], dict[str, Entry]]:
    """The values of our options, and every other option. Later entries win; all are checked."""
    ours: dict[str, Any] = {}
    petsc: dict[str, Entry] = {}
    for entry in entries:
        if entry.name in DECLARED:
            declared = DECLARED[entry.name]
            try:
                ours[declared.name] = declared.metadata["parse"](entry.value)
            except ValueError as error:
                raise entry.refuse(str(error)) from None
            if rival := _RIVALS.get(entry.name):
                ours[rival] = getattr(Settings, rival)
        else:
            _check_foreign(entry)
            petsc[entry.name] = entry
    return ours, petsc


def overridden_flags(entries: Sequence[Entry]) -> list[str]:
    """A warning for each flag that a file further right overrides."""
    last = {entry.name: entry for entry in entries}
    return [
        f"-{DECLARED[flag.name].name if flag.name in DECLARED else flag.name} is overridden by "
        f"{winner.place}, which comes later. Put the flag after -options_file."
        for flag in entries
        if not flag.place and (winner := last[flag.name]).place
        if winner.text != flag.text
    ]


def belongs_to_launch(name: str) -> bool:
    if name in DECLARED:
        return not DECLARED[name].metadata["stored"]
    return bool(_OF_ONE_LAUNCH.search(name)) or acts_on_petsc_itself(name)


def acts_on_petsc_itself(name: str) -> bool:
    return bool(_ON_PETSC_ITSELF.match(name))


def stored_values(settings: Settings) -> dict[str, str]:
    """Our options as a run keeps them. Fields must be expressions or files by now."""
    return {
        declared.name: values.as_text(value)
        for name, declared in DECLARED.items()
        if not belongs_to_launch(name) and (value := getattr(settings, declared.name)) is not None
    }


def as_options_file(options: Mapping[str, str]) -> str:
    return "".join(f"{as_line(name, value)}\n" for name, value in options.items())


def synonym_of(name: str) -> str | None:
    return next((ours for ours, others in _SYNONYMS.items() if name in others), None)


def _check_foreign(entry: Entry) -> None:
    meant = None if entry.place else synonym_of(entry.name)
    if not (meant or entry.shipped) and (nearest := _likely_meant(entry.name)):
        meant = DECLARED[nearest].name if nearest in DECLARED else nearest
    if meant:
        raise entry.refuse(f"there is no such option. Did you mean -{meant}?")
    if not (entry.name.isascii() and entry.name.isidentifier()) or "\0" in entry.text:
        raise entry.refuse("PETSc cannot take this as an option")
    if entry.name.endswith("tol"):  # older PETSc stops reading a number at a comma
        try:
            values.real(entry.text)
        except ValueError as error:
            raise entry.refuse(str(error)) from None


def _likely_meant(name: str) -> str | None:
    if name in _ALIASES:
        return _ALIASES[name]
    is_petscs = acts_on_petsc_itself(name) or name.startswith(
        tuple(f"{p}_" for p in _PETSC_PREFIXES)
    )
    if nearest := difflib.get_close_matches(name, OUR_NAMES, 1, 0.9 if is_petscs else 0.74):
        return None if name.startswith("options_file_") else nearest[0]
    shortened = (ours for ours in OUR_NAMES if ours.startswith(name) and len(name) > 1)
    return None if is_petscs else next(shortened, None)


def check_together(settings: Settings) -> None:
    """Refuse options that contradict one another."""
    if settings.resume and settings.overwrite:
        raise InputError("-overwrite contradicts -resume. Give one of the two.")
    if settings.resume and settings.output is None:
        raise InputError("-resume needs the run's folder. Give -output.")
    if settings.loads > 1 and len(settings.source) > 1:
        raise InputError("-loads goes with one -source, not with a list. Give one of the two.")
    if settings.boundary == "equilibrium" and settings.alpha == 0:
        raise InputError("-boundary equilibrium does not exist at -alpha 0. Raise -alpha.")
    if (settings.snapshot_coarsen or 1) > min(settings.N) // 2:
        raise InputError(
            f"-snapshot_coarsen {settings.snapshot_coarsen} leaves next to nothing of -N "
            f"{values.as_text(settings.N)}. Give {min(settings.N) // 2} at most."
        )
    Growth(settings.growth, settings.t_end).check()
    _check_dimension(settings)
    _check_domain_file(settings)


def _check_domain_file(settings: Settings) -> None:
    domain = settings.domain
    name = domain.name.lower() if isinstance(domain, Path) else ""
    is_shape = bool(name) and not name.endswith((".npy", *values.FIELDS_SUFFIXES))
    if settings.frame == "file" and not is_shape:
        raise InputError(
            "-frame file takes its coordinates from -domain, which must then be a scan, a surface, "
            "an outline or a picture. Give one, or a length: with -frame 80 the longest side "
            "measures 80."
        )
    if settings.frame == "file" and settings.domain_turn and len(settings.N) == 2:
        raise InputError(
            "-domain_turn takes the shape out of its file's coordinates, which -frame file keeps. "
            "Give one of the two, or a length as -frame."
        )
    is_scan = is_shape and len(settings.N) == 3 and not name.endswith(values.SURFACE_SUFFIXES)
    if settings.domain_label and not is_scan:
        raise InputError(
            "-domain_label needs a 3D run whose -domain is a segmentation. Give one, with -dim 3, "
            "or leave it out."
        )


def _check_dimension(settings: Settings) -> None:
    dimension, remedy = len(settings.N), "For three dimensions, give -dim 3"
    if settings.boundary == "equilibrium" and dimension == 3:
        raise InputError("-boundary equilibrium is for two dimensions. Use dirichlet or neumann.")
    for option in FIELD_OPTIONS if dimension == 2 else ():
        if any(
            isinstance(part, str) and mentions(part, "z") for part in parts_of(settings, option)
        ):
            raise InputError(f"-{option} has a z, and the run has two dimensions. {remedy}.")
    for point in values.inlet_points(settings.inlet) if isinstance(settings.inlet, str) else ():
        if dimension != (2 if point == "stalk" else len(point)):
            raise InputError(
                f"-inlet {values.as_text(point)} does not suit a run in {dimension} dimensions. "
                f"{'Give x,y,z' if dimension == 3 else remedy}."
            )
