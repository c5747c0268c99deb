"""The three runs that probe a result. Together they cost about twice what it did."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from petscnet.schemes import scheme_named
from petscnet.settings.values import as_text
from petscnet.studies.support.request import as_words
from petscnet.studies.support.run import Run
from petscnet.studies.support.study import settle

NUDGE = 1e-3
_COARSENING = 1.5


def tightening(run: Run) -> tuple[str, float, int]:
    """The option to which the error in time is proportional, its value, and the probe's factor."""
    if scheme_named(run.settings.scheme).controls_error:  # the step goes as the tolerance's root
        return "tolerance", run.settings.tolerance, 3
    return "dt", run.dt, 2


def plan_probes(original: Run, launch: list[str], store: Path, comm: MPI.Comm) -> dict[str, Run]:
    """`grid` and `sensitivity` differ from the run in one thing each, and `time` from `grid`.

    So the shorter steps are taken on the coarser grid, where they are affordable.
    """
    settings = original.settings
    cells = tuple(max(round(n / _COARSENING), 4) for n in settings.N)
    option, value, factor = tightening(original)
    tighter = value / factor
    rtol = float(settle(original.words, {}, comm).petsc.values["ksp_rtol"])
    coarse = {"N": cells, "dt": original.dt}
    changes: dict[str, tuple[str, dict[str, Any]]] = {
        "grid": (f"a coarser grid, -N {as_text(cells)}", coarse),
        "time": (
            f"shorter steps, -{option} {tighter:.2g}",
            coarse | {option: tighter, "ksp_rtol": rtol / factor},
        ),
        "sensitivity": (f"a start nudged by {NUDGE:.1%}", {"nudge": settings.nudge + NUDGE}),
    }
    # The time of a steady state says little, and keeping the clock up to there would be dear.
    end = {} if original.summary["status"] == "steady" else {"t_end": original.summary["time"]}
    same_end = end | {"snapshot_interval": 0}
    probes = {}
    for part, (label, options) in changes.items():
        words = original.words + as_words(same_end | options) + launch
        probe = settle(words, {}, comm).settings
        folder = store / f"{part}-{original.label}"
        probes[part] = Run(label, words, probe, folder, keywords=original.keywords)
    return probes
