"""The text of `petscnet -help`."""

import itertools
import textwrap

from petscnet.models import model_named
from petscnet.settings.files import presets
from petscnet.settings.options import DECLARED, choices

_HEAD = """
  [mpiexec -n 4] petscnet OPTIONS                      one simulation
  [mpiexec -n 4] petscnet study [NAME] -output DIR     a table or figure of the paper
  [mpiexec -n 4] petscnet verify DIR                   how far a finished run can be trusted
  petscnet preview OPTIONS [-ranks P]                  the problem, drawn and planned, not solved
  petscnet plot DIR                                    pictures of a run
  petscnet network DIR                                 the vein graph and its measures

  -preset A[,B]              shipped options files, listed below
  -options_file F            your own; later options win. -version prints the versions in use"""

_FOOT = """\
A FIELD is a number, an expression in x, y (and z), a picture, or a .npy file indexed [(z,) y, x].
A TIME is M:S, H:M:S, D-H:M:S or a number of seconds (Slurm would read minutes).
PETSc's solver and log options work too, and one with no effect gets a warning. To list them:
  petscnet -petsc_help -N 8 -max_steps 0 -output /tmp/help -overwrite
Exit status: 0 done, 1 the numerics or a write failed, 2 bad input, 75 stopped early: -resume it."""


def help_text() -> str:
    lines = ["Grows a transport network:   −∇·((rI + C)∇p) = S,   with one of"]
    lines += [f"  {name:<8} {model_named(name, 2).equation}" for name in choices("model")]
    lines.append(_HEAD)
    for declared in DECLARED.values():
        about = declared.metadata
        default = f" [{about['default']}]" if about["default"] and about["value"] else ""
        usage = f"-{declared.name} {about['value']} "
        lines.append(f"  {usage:<26} {about['meaning']}{default}")
    lines.append("Presets")
    for group, files in itertools.groupby(presets().values(), lambda file: file.parent.name):
        names = " ".join(file.stem for file in files)
        lines.append(
            textwrap.fill(names, 98, initial_indent=f"  {group:<10}", subsequent_indent=" " * 12)
        )
    return "\n".join([*lines, _FOOT])
