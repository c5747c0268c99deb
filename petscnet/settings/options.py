"""Every option, declared once. Flags, keywords, -help, checks and options.opts come from here."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from petscnet.runtime.errors import InputError
from petscnet.settings import values
from petscnet.settings.growth import expression_in_t
from petscnet.settings.values import (
    Field,
    Inlets,
    Parser,
    choice,
    moderate,
    non_negative,
    positive,
    sides,
    whole,
)


def option(
    parse: Parser, default: str | None, value: str, meaning: str, *, stored: bool = True
) -> Any:
    """`value` stands for the value in -help. Options of one launch are not `stored`."""
    about = {"parse": parse, "default": default, "value": value, "meaning": meaning}
    return dataclasses.field(
        default=None if default is None else parse(default), metadata={**about, "stored": stored}
    )


def one_of(meaning: str, *names: str) -> Any:
    return option(choice(*names), names[0], "|".join(names), meaning)


_parameter = moderate(non_negative)
_amplitude = values.at_most(non_negative, 5, "0.05 is a noise of 5%")
_length = moderate(positive, 1e-30)


@dataclass(frozen=True, eq=False)
class Settings:
    """The description of a run. The defaults are the paper's TestD, on a smaller grid."""

    model: str = one_of("the equation, as above", "tensor", "vector", "scalar")
    N: tuple[int, ...] = option(sides(whole(4)), "200", "n|nx,ny[,nz]", "cells")
    size: tuple[float, ...] = option(sides(_length), "1", "Lx,Ly[,Lz]", "the rectangle, or the box")
    dim: int | None = option(whole(2, 3), None, "2|3", "the dimension [as -N or -size has it]")
    domain: Field | None = option(
        values.field, None, "FIELD|FILE", "inside where positive; or a photo, or an outline"
    )
    domain_piece: int | None = option(whole(1), None, "k", "the k-th largest piece of a picture")
    domain_y: str | None = option(
        choice("up", "down"), None, "up|down", "which way a polygon's y runs [up]"
    )
    domain_fit: bool | None = option(
        values.switch, None, "", "scale a picture's or an outline's domain to fill the rectangle"
    )
    domain_turn: float | str | None = option(
        values.turn, None, "A|upright", "turn a file's 2D shape by A degrees, or onto its stalk"
    )
    domain_label: tuple[int, ...] | None = option(
        values.labels, None, "K[,…]", "the labels of a segmentation that are inside [all]"
    )
    frame: float | str | None = option(
        values.frame, None, "file|L", "points and results as in -domain's file, or for a side of L"
    )
    alpha: float = option(_parameter, "0.75", "α", "metabolic constant")
    gamma: float = option(moderate(positive), "0.75", "γ", "metabolic exponent")
    c: float = option(_parameter, "5", "c", "activation")
    D: float = option(_parameter, "0.01", "D", "diffusivity; the equations have D²")
    epsilon: float = option(_parameter, "1e-3", "ε", "regularises the tensor's metabolic term")
    r: Field = option(values.field, "0.005", "FIELD", "background permeability, above 0")
    source: tuple[Field, ...] = option(
        values.sources,
        "exp(-1000*((x-0.1)^2+(y-0.1)^2))",
        "FIELD[,…]",
        "less its mean; may have t; a list is loads",
    )
    inlet: Inlets | None = option(
        values.inlets, None, "x,y[,z][;…]|stalk|FILE", "where the flow enters, in place of -source"
    )
    inflow: float | None = option(
        moderate(positive), None, "Q", "the inlets' total [0.01 of the domain's size]"
    )
    sink: Field | None = option(values.field, None, "FIELD", "where the inflow leaves [uniform]")
    leak: Field | None = option(values.field, None, "FIELD", "k ≥ 0: flow leaves at the rate k·p")
    initial: tuple[Field, ...] | None = option(
        values.fields,
        None,
        "FIELD,…|FILE",
        "a field per component, or a fields file [C = I, or m = 1,1]",
    )
    noise: float = option(_amplitude, "0", "a", "multiplies the start's C by exp(a·g), g random")
    noise_length: float | None = option(
        _length, None, "ℓ", "g's correlation length [0.03 of the longest side]"
    )
    nudge: float = option(_amplitude, "0", "a", "the same with another g: do the veins hold?")
    loads: int = option(whole(1, 10_000), "1", "K", "load cases with random sinks")
    fluctuation: float = option(_parameter, "0", "σ", "the sinks' relative standard deviation")
    fluctuation_length: float | None = option(
        _length, None, "L", "their correlation length [a twentieth of the longer side]"
    )
    fluctuation_model: str | None = option(
        choice("lognormal", "gaussian"),
        None,
        "lognormal|gaussian",
        "with gaussian, -loads counts probes and σ may be large [lognormal]",
    )
    growth: str | None = option(
        expression_in_t, None, "EXPR", "the tissue's size at the time t, as a multiple of -size [1]"
    )
    refine: bool | None = option(values.switch, None, "", "the grid follows -growth, up to -N")
    seed: int = option(whole(0, 2**32 - 1), "0", "n", "chooses the noise and the random sinks")
    regularization: str = one_of("where ε goes", "norm", "entries", "smooth")
    boundary: str = one_of("the conductivity's wall", "dirichlet", "neumann", "equilibrium")
    stencil: str = one_of("the pressure stencil", "paper", "symmetric")
    scheme: str = one_of("fixed steps, or second order with error control", "adi", "adaptive")
    t_end: float = option(non_negative, "15", "T", "the final time")
    dt: float | None = option(_length, None, "Δt", "the step; the first one, if adaptive [h]")
    tolerance: float = option(_length, "1e-3", "tol", "the adaptive scheme's local error")
    steady_tolerance: float = option(non_negative, "0", "tol", "stop once ‖u_t‖/‖u‖ is below it")
    rebuild_interval: int = option(
        whole(0), "0", "n", "steps between preconditioners; 0 rebuilds when it pays"
    )
    snapshot_interval: float = option(non_negative, "1", "T", "time between snapshots; 0 for none")
    snapshot_content: str | None = option(
        choice("full", "modulus"), None, "full|modulus", "what a snapshot holds [full]"
    )
    snapshot_coarsen: int | None = option(
        whole(1), None, "k", "snapshots hold the means of k cells each way [1]"
    )
    checkpoint_interval: float = option(
        values.duration, "30:00", "TIME", "wall time between checkpoints; 0 for every step"
    )
    output: Path | None = option(
        values.path, None, "DIR", "the run's folder [petscnet-run]", stored=False
    )
    resume: bool = option(
        values.switch, "false", "", "go on from DIR's checkpoint, if it has one", stored=False
    )
    overwrite: bool = option(values.switch, "false", "", "replace the run in DIR", stored=False)
    max_steps: int | None = option(whole(0), None, "n", "stop at step n", stored=False)
    walltime: float | None = option(
        values.duration, None, "TIME", "checkpoint and exit 75 before this is up", stored=False
    )
    memory_limit: float | None = option(
        non_negative, None, "GiB", "memory per node; 0 skips the check [detected]", stored=False
    )
    io_hints: tuple[tuple[str, str], ...] | None = option(
        values.hints, None, "key=value,…", "MPI-IO hints, such as striping_factor=16", stored=False
    )
    quiet: bool = option(values.switch, "false", "", "print warnings and errors only", stored=False)

    def __post_init__(self) -> None:
        for name, value in _in_its_dimension(self).items():
            object.__setattr__(self, name, value)


def _in_its_dimension(given: Settings) -> dict[str, Any]:
    """The values whose meaning depends on the dimension. Afterwards `N` says it, and `dim` not."""
    counts = {name: len(getattr(given, name)) for name in ("N", "size")} | {"dim": given.dim or 1}
    dimension = max(2, *counts.values())
    if any(1 < count < dimension for count in counts.values()):
        said = (
            f"-{name} {values.as_text(getattr(given, name))}" for name in counts if counts[name] > 1
        )
        raise InputError(
            f"{' and '.join(said)} disagree on the dimension. Give -N and -size one number, or one "
            "for each direction."
        )
    found: dict[str, Any] = {"dim": None}
    found |= {name: getattr(given, name) * (dimension // counts[name]) for name in ("N", "size")}
    if dimension == 3 and given.source is Settings.source:
        found["source"] = ("exp(-1000*((x-0.1)^2+(y-0.1)^2+(z-0.1)^2))",)
    for name in FIELD_OPTIONS if dimension == 2 else ():
        parts = parts_of(given, name)
        if len(parts) == 1 and isinstance(stack := parts[0], np.ndarray) and stack.ndim == 3:
            if isinstance(getattr(given, name), tuple):
                found[name] = tuple(stack)
            elif len(stack) == 1:
                found[name] = stack[0]
    return found


# By lower-case name, since names ignore letter case, as in PETSc.
DECLARED = {declared.name.lower(): declared for declared in dataclasses.fields(Settings)}
# These two stand for other options, and are replaced by them as they are read.
INCLUDES = ("preset", "options_file")
OUR_NAMES = (*DECLARED, *INCLUDES)
FIELD_OPTIONS = ("domain", "r", "source", "inlet", "sink", "leak", "initial")
PLACING_OPTIONS = ("domain_piece", "domain_y", "domain_fit", "domain_turn", "domain_label")
# These leave a run's states as they are.
OUTPUT_OPTIONS = {f"snapshot_{each}" for each in ("interval", "content", "coarsen")}
OUTPUT_OPTIONS |= {"checkpoint_interval"}
START_OPTIONS = ("initial", "noise", "noise_length", "nudge")  # past once a run has begun


def parts_of(settings: Settings, option: str) -> tuple[Field, ...]:
    """The fields of one of the FIELD_OPTIONS: none, one or several."""
    value = getattr(settings, option)
    return value if isinstance(value, tuple) else () if value is None else (value,)


def start_file(settings: Settings) -> Path | None:
    """The fields file that -initial names, if it names one."""
    first, *others = settings.initial or (None,)
    if isinstance(first, Path) and first.suffix.lower() in values.FIELDS_SUFFIXES and not others:
        return first
    return None


def load_counts(settings: Settings) -> tuple[int, int]:
    """The load cases, and the probes of Gaussian sinks."""
    sampled = max(len(settings.source), settings.loads) if settings.fluctuation else 0
    if settings.fluctuation_model == "gaussian":
        return len(settings.source), sampled
    return sampled or len(settings.source), 0


def has_function_of_time(settings: Settings) -> bool:
    """No file can hold one."""
    return any(callable(part) and values.varies(part) for part in settings.source)


def choices(name: str) -> list[str]:
    return DECLARED[name].metadata["value"].split("|")


def takes_value(name: str) -> bool:
    return name in INCLUDES or DECLARED[name].metadata["parse"] is not values.switch
