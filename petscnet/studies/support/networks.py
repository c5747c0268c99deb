"""The networks of the user's own runs, alone or beside a real one."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

from petscnet.analysis.network import comparison, reading
from petscnet.runtime.errors import InputError
from petscnet.runtime.parallel import on_root
from petscnet.studies.support.report import Row
from petscnet.studies.support.request import Request
from petscnet.studies.support.run import MEASURES, Run, outcomes
from petscnet.studies.support.study import Study

TABULATED = tuple(dict.fromkeys((*MEASURES, *comparison.COMPARED)))
_LIKENESS = ("shared_length", "shared_length_by_chance", "distance", "rank")


def check(request: Request) -> None:
    """All that can be known before the runs, which may take hours."""
    options, real = request.network, request.against
    for name in "threshold", "picture_threshold":
        reading.as_threshold(options.get(name))
    reading.as_width(options.get("min_width"))
    reading.check_shade(options.get("veins"))
    if not (real and reading.is_picture(real)) and {"picture_threshold", "veins"} & {*options}:
        raise InputError("-picture_threshold and -veins go with -against PICTURE. Leave them out.")
    if real is None:
        return
    if not reading.is_real(real):
        raise InputError(
            f"-against {real}: name a picture of veins, a mask of vessels, or a GraphML file."
        )
    on_root(MPI.COMM_WORLD, lambda: reading.check_real(real))


def tabulate(study: Study, runs: Sequence[Run]) -> tuple[list[Row], list[dict[str, Any]]]:
    """A row for each run; and with -against, the comparison of each that is done."""
    request = study.request
    if request.against is None:
        return outcomes(runs, TABULATED, **request.network), []
    done = [run for run in runs if run.is_done]
    files = [run.final for run in done]
    members = comparison.compare_each(files, request.against, MPI.COMM_WORLD, **request.network)
    for doubt in dict.fromkeys(
        each for member in members for each in member["picture"]["warnings"]
    ):
        study.console.warn(f"-against {request.against}: {doubt}")
    found, rows = dict(zip(done, members, strict=True)), outcomes(runs, ())
    for run, row in zip(runs, rows, strict=True):
        member = found.get(run, {"run": {}})
        row |= {name: member["run"].get(name) for name in TABULATED}
        row |= {name: member.get(name) for name in _LIKENESS} | {"run": row.pop("run")}
    return rows, members
