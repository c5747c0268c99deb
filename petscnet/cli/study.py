"""`petscnet study NAME -output DIR`: one of the paper's tables or figures, or a sweep."""

import difflib
import shlex
from collections.abc import Iterable

from mpi4py import MPI

from petscnet.cli import INTERRUPTED
from petscnet.cli.run import start_petsc_for
from petscnet.runtime.errors import InputError
from petscnet.runtime.parallel import on_root, speaks
from petscnet.settings.entries import from_command_line
from petscnet.settings.resolve import belongs_to_launch
from petscnet.studies.support.request import Request, read_request, spelling

_USAGE = """\
[mpiexec -n 4] petscnet study NAME -output DIR [OPTIONS]

{studies}

Writes NAME.csv, NAME.md, NAME.png and NAME.pdf. The runs go to DIR/runs, where all studies share
them: finished ones are skipped, and interrupted ones resumed.

  -vary OPTION A B …   the values to run an option over, in place of the study's own
  -measures            for sweep: tabulate the measures of each network
  -members K           for ensemble and loops: the number of seeds, counted from -seed
  -against FILE        for ensemble and sweep: a picture or a graph of real veins to compare with
  -threshold T, -min_width W, -picture_threshold T, -veins S
                       for those two: as for `petscnet network`
  -groups G            G runs at a time, each on its share of the ranks
  -overwrite           compute the study's runs anew
Any option of `petscnet -help` applies to every run: -N 200 gives a quick look."""


def main(words: list[str]) -> int:
    if not words or {"-help", "--help", "-h"} & {word.lower() for word in words}:
        _list_studies()
        return 0
    if words[0].startswith("-"):
        raise InputError("the study's name comes first. `petscnet study` lists the names.")
    name, request = words[0].lower(), read_request(words[1:])
    given = start_petsc_for(request.words)
    # The studies load PETSc, which must first have started with the user's options.
    from petscnet.studies.catalogue import STUDIES, headline
    from petscnet.studies.support.execution import Interrupted
    from petscnet.studies.support.study import Study

    if name not in STUDIES:
        raise _unknown_study(name, STUDIES)
    if request.measures and name != "sweep":
        raise InputError("-measures belongs to the study sweep. Leave it out.")
    if (request.against or request.network) and name not in ("ensemble", "sweep"):
        flag = "against" if request.against else next(iter(request.network))
        raise InputError(f"-{flag} belongs to the studies ensemble and sweep. Leave it out.")
    study = Study(request, given)
    try:
        report = STUDIES[name](study)
    except Interrupted:
        study.console.say("The study is not finished. The same command goes on with it.")
        return INTERRUPTED
    stem = study.output / name
    on_root(MPI.COMM_WORLD, lambda: report.save(stem, headline(name) + _overrides(request)))
    study.console.say(f"\n{report.as_markdown()}\nWrote {stem}.csv, .md, .png and .pdf")
    study.raise_failures()
    return 0


def _list_studies() -> None:
    from petscnet.studies.catalogue import STUDIES, headline

    if speaks():
        print(_USAGE.format(studies="\n".join(f"  {name:<18}{headline(name)}" for name in STUDIES)))


def _unknown_study(name: str, names: Iterable[str]) -> InputError:
    nearest = difflib.get_close_matches(name, names, n=1)
    remedy = f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(names)}."
    return InputError(f"there is no study {name!r}. {remedy}")


def _overrides(request: Request) -> str:
    """For the caption, so that a quick look is never taken for the paper's case."""
    words = [
        word
        for entry in from_command_line(request.words)
        if entry.name == "max_steps" or not belongs_to_launch(entry.name)
        for word in (f"-{spelling(entry.name)}", entry.text)
        if word
    ]
    return f" Run with `{shlex.join(words)}`." if words else ""
