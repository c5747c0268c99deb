"""`petscnet verify DIR`: how far a finished run can be trusted."""

from petscnet.cli import INTERRUPTED
from petscnet.cli.run import start_petsc_for
from petscnet.runtime.errors import InputError
from petscnet.runtime.parallel import speaks

_USAGE = """\
[mpiexec -n 4] petscnet verify DIR [OPTIONS]

Repeats the finished run in DIR on a coarser grid, with shorter steps and from a nudged start, in
two to three times its own time. Writes verify.json and verify.png there, with one verdict:

  reproducible   the same veins in all three, and an estimated error under 10%
  sensitive      a nudge of 0.1% gives other veins
  unresolved     the rest

  -output OUT    write there instead, and keep the three runs
  -overwrite     compute anew what an earlier call has found
  -walltime, -quiet and the other options of a launch work too.
Exit status: 0 whatever the verdict, 2 bad input, 75 stopped early: the same command goes on."""


def main(words: list[str]) -> int:
    if {"-help", "--help", "-h"} & {word.lower() for word in words}:
        if speaks():
            print(_USAGE)
        return 0
    if not words or words[0].startswith("-"):
        raise InputError("the run's folder comes first: petscnet verify DIR.")
    start_petsc_for(words[1:])
    from petscnet import verify  # loads PETSc, which must first have started with those options

    return INTERRUPTED if verify(*words)["status"] == "interrupted" else 0
