"""PETSc, started without `sys.argv`, and all that differs between its versions (3.18 and later)."""

import ctypes
import functools
import locale
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from mpi4py import MPI

from petscnet.runtime import parallel
from petscnet.runtime.errors import InputError
from petscnet.runtime.requirements import start_petsc

PETSc = start_petsc()
count_flops = PETSc.Log.logFlops

for _name, _counters in parallel.counters.items():
    for _suffix in ("", "_th"):  # since 3.19, events have counters of their own
        with suppress(ValueError):
            _symbol = f"petsc_{_name}{_suffix}"
            _counters.append(ctypes.c_double.in_dll(ctypes.CDLL(PETSc.__file__), _symbol))


def versions() -> dict[str, str]:
    vendor, release = MPI.get_vendor()
    return {
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "petsc_indices": np.dtype(PETSc.IntType).name,
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
    }


def refuse_unsupported_build() -> None:
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"this PETSc computes in {np.dtype(PETSc.ScalarType).name}, and petscnet needs real "
            "double precision. Point PETSC_DIR at such a build, or let run/setup install one."
        )


def database(exact_names: Iterable[str]) -> dict[str, str]:
    """What PETSc's options database holds: the environment, rc files and the caller's settings."""
    store = PETSc.Options()
    found = {name.lower(): value or "" for name, value in store.getAll().items()}
    # getAll cuts a value at its first space.
    return found | {name: store.getString(name) for name in exact_names if found.get(name)}


def start_logging(options: Mapping[str, str]) -> None:
    """PETSc looks for -log_view as it starts, which a Python caller has done before us."""
    if "log_view" in options and not PETSc.Options().hasName("log_view"):
        PETSc.Log.begin()
        PETSc.Options().setValue("log_view", options["log_view"] or None)


@contextmanager
def options_in_force(options: Mapping[str, str], shadowed: Mapping[str, str]) -> Iterator[None]:
    """Put one run's options in the database for a while, so that runs in one process do not mix."""
    store = PETSc.Options()
    for name, value in options.items():
        store.setValue(name, value or None)
    try:
        with _decimal_points():
            yield
    finally:
        for name in options:
            if name in shadowed:
                store.setValue(name, shadowed[name] or None)
            else:
                store.delValue(name)


@contextmanager
def _decimal_points() -> Iterator[None]:
    """PETSc reads numbers in the C library's locale. Only this thread's is changed."""
    if locale.localeconv()["decimal_point"] == ".":
        yield
        return
    libc = ctypes.CDLL(None)
    libc.newlocale.restype = libc.uselocale.restype = ctypes.c_void_p
    plain = ctypes.c_void_p(libc.newlocale(0, b"C", None))
    earlier = ctypes.c_void_p(libc.uselocale(plain))
    try:
        yield
    finally:
        libc.uselocale(earlier)
        libc.freelocale(plain)


def has_option(name: str) -> bool:
    return bool(PETSc.Options().hasName(name))


def option_was_used(name: str) -> bool:
    if hasattr(PETSc.Options, "used"):  # since 3.23
        return bool(PETSc.Options().used(name))
    used = ctypes.c_int()
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def set_restart(ksp: Any, restart: int) -> None:
    """Of a GMRES, or of a GCR that is not yet set up, which petsc4py does not wrap."""
    if ksp.getType() == "gcr":
        count = np.ctypeslib.as_ctypes_type(np.dtype(PETSc.IntType))(restart)
        ctypes.CDLL(PETSc.__file__).KSPGCRSetRestart(ctypes.c_void_p(ksp.handle), count)
    else:
        ksp.setGMRESRestart(restart)


def free_scatters(da: Any) -> None:
    """Empty a DMDA's global-to-local and local-to-local scatters, as the SFs that they are."""
    for scatter in da.getScatter():
        da.compose("scatter", scatter)  # petsc4py has no cast, but `query` picks the true class
        graph = da.query("scatter")
        graph.reset()
        graph.destroy()
        scatter.destroy()
    da.compose("scatter", None)


def explain(error: Exception) -> str:
    """PETSc's own words for an error, without its call stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:]]
    words = " ".join(line for line in lines if not re.search(r"\(\) (at|line) ", line))
    return re.sub(r"\s*See https?://\S+.*?(solvers\.|$)", "", words).strip() or str(error)


@functools.cache
def event(name: str) -> Any:
    """A line of -log_view. Use it in a `with` statement."""
    return PETSc.Log.Event(name)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """A stage of -log_view, with an event of the same name."""
    with _stage(name), event(name):
        yield


@functools.cache
def _stage(name: str) -> Any:
    return PETSc.Log.Stage(name)
