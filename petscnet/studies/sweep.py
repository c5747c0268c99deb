"""The user's own study."""

import itertools
import math
import os
from collections.abc import Mapping

from petscnet.runtime.errors import InputError
from petscnet.studies.support.figures import contact_sheet
from petscnet.studies.support.report import Report
from petscnet.studies.support.run import MEASURES, outcomes
from petscnet.studies.support.study import Study

_MOST_COLUMNS = 6


def sweep(study: Study) -> Report:
    """Your own: every combination of the -vary lists, as a contact sheet and a table."""
    if not (lists := study.lists()):
        raise InputError("a sweep needs a list of values. Give one or more: -vary D 0.05 0.01.")
    cases = [dict(zip(lists, each, strict=True)) for each in itertools.product(*lists.values())]
    runs = [study.plan(_label(case), None, case) for case in cases]
    study.complete(report_failures=True)
    measures = MEASURES if study.request.measures else ()
    rows = [
        case | outcome | {"cause": run.summary.get("cause")}
        for case, run, outcome in zip(cases, runs, outcomes(runs, measures), strict=True)
    ]
    last_list = len([*lists.values()][-1])
    columns = last_list if last_list <= _MOST_COLUMNS else math.ceil(math.sqrt(len(runs)))
    return Report(rows, lambda: contact_sheet(runs, columns))


def _label(case: Mapping[str, str]) -> str:
    brief = {
        name: os.path.basename(text) if os.path.isfile(text) else text
        for name, text in case.items()
    }
    return ", ".join(f"{name} = {text}" for name, text in brief.items())
