"""What is settled before the numerical libraries load: that PETSc is there, and the threads."""

import importlib.util
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from petscnet.runtime.streams import plug_closed_streams

_HOW_TO_GET_PETSC = """\
a simulation needs PETSc with petsc4py and mpi4py, all built with one MPI: {cause}.
  In a checkout:   run/setup finds or installs them.
  On a cluster:    load the module that provides petsc4py.
  With conda:      conda install -c conda-forge petsc4py mpi4py
  On Debian 12:    apt-get install python3-petsc4py-real python3-mpi4py; it needs "numpy<2".
docs/install.md has the details."""

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_limits: list[ExitStack] = []  # one for each `one_thread` in force


def missing_library() -> str | None:
    """The first that a simulation needs and that is not installed. Neither is imported."""
    for name in ("petsc4py", "mpi4py"):
        with suppress(ImportError):
            if importlib.util.find_spec(name):
                continue
        return name
    return None


def require_petsc() -> None:
    if name := missing_library():
        raise ImportError(_HOW_TO_GET_PETSC.format(cause=f"{name} is not installed"), name=name)


def is_missing_petsc(error: BaseException) -> bool:
    return str(error).startswith(_HOW_TO_GET_PETSC.partition("{")[0])


def petsc_is_started() -> bool:
    return "petsc4py.PETSc" in sys.modules


def start_petsc(arguments: Sequence[str] = (), comm: Any = None) -> Any:
    """petsc4py's PETSc module. The arguments count only if this call is the one that starts it."""
    plug_closed_streams()
    try:
        importlib.import_module("mpi4py.MPI")
        petsc4py = importlib.import_module("petsc4py")
        if not petsc_is_started():
            petsc4py.init(["petscnet", "-no_signal_handler", *arguments], comm=comm)
        return importlib.import_module("petsc4py.PETSc")
    except (ImportError, ValueError) as error:  # numpy reports a clash of ABIs as a ValueError
        raise ImportError(_HOW_TO_GET_PETSC.format(cause=f"they do not load ({error})")) from None


def ask_for_funneled_mpi() -> None:
    """Only the main thread calls MPI. Asked for more, Open MPI may drop its fastest network."""
    with suppress(ImportError):
        importlib.import_module("mpi4py").rc.thread_level = "funneled"


def user_sets_threads() -> bool:
    return any(name in os.environ for name in _THREAD_COUNTS)


def start_one_thread() -> None:
    """Keep libraries that have yet to load from starting a thread per core on every rank."""
    if not user_sets_threads():
        os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))


@contextmanager
def one_thread() -> Iterator[None]:
    """The same for libraries that a caller's script has loaded already, and only for a while."""
    if user_sets_threads():
        yield
        return
    # Entered and left as a context: until then, threadpoolctl lets no other thread set a limit.
    _limits.append(limit := ExitStack())
    try:
        limit.enter_context(importlib.import_module("threadpoolctl").threadpool_limits(1))
        yield
    finally:
        _limits.pop().close()  # the latest, whichever thread's run ends first
