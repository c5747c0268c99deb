"""How far a finished run can be trusted. docs/reproducible.md has the method."""

import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

from petscnet.runtime.parallel import start_petsc_on


def verify(
    path: str | os.PathLike[str],
    *arguments: str,
    comm: Any = None,
    cost: Any = None,
    cost_derivative: Any = None,
    source: Any = None,
    **options: Any,
) -> dict[str, Any]:
    """Probe the finished run in `path`, write verify.json and verify.png, and return the former.

    All ranks of `comm` call it. `arguments` and `options` are those of a launch, such as `quiet`.
    A run with a cost of its own, or a function of t as its source, needs those again.
    If -walltime or a signal stops it, the result is {"status": "interrupted"}: call it again.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    start_petsc_on(comm)
    from petscnet.studies.verification.procedure import verify_on  # it needs PETSc

    named = {"cost": cost, "cost_derivative": cost_derivative, "source": source}
    functions = {name: each for name, each in named.items() if each is not None}
    return verify_on(
        comm, Path(path).absolute(), [str(word) for word in arguments], options, functions
    )
