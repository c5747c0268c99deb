"""The user's own study."""

import itertools
import math
import os
from collections.abc import Mapping

from petscnet.runtime.errors import InputError
from petscnet.studies.support import networks
from petscnet.studies.support.figures import contact_sheet
from petscnet.studies.support.report import Report
from petscnet.studies.support.run import outcomes
from petscnet.studies.support.study import Study

_MOST_COLUMNS = 6


def sweep(study: Study) -> Report:
    """Your own: every combination of the -vary lists, as a contact sheet and a table."""
    if not (lists := study.lists()):
        raise InputError("a sweep needs a list of values. Give one or more: -vary D 0.05 0.01.")
    cases = [dict(zip(lists, each, strict=True)) for each in itertools.product(*lists.values())]
    networks.check(request := study.request)
    runs = [study.plan(_label(case), None, case) for case in cases]
    study.complete(report_failures=True)
    is_measured = request.measures or request.against or request.network
    ends, comparisons = networks.tabulate(study, runs) if is_measured else (outcomes(runs, ()), [])
    rows = [
        case | outcome | {"cause": run.summary.get("cause")}
        for case, run, outcome in zip(cases, runs, ends, strict=True)
    ]
    last_list = len([*lists.values()][-1])
    columns = last_list if last_list <= _MOST_COLUMNS else math.ceil(math.sqrt(len(runs)))
    if not comparisons:
        return Report(rows, lambda: contact_sheet(runs, columns))
    # What is left of the real network depends on each run's outline and cells.
    done = [case for case, run in zip(cases, runs, strict=True) if run.is_done]
    real = [
        case | {name: each["picture"][name] for name in ("min_width", *networks.TABULATED)}
        for case, each in zip(done, comparisons, strict=True)
    ]
    nearest_first = sorted(rows, key=lambda row: row["rank"] or math.inf)
    nearest = min(range(len(real)), key=lambda k: comparisons[k]["rank"])
    shown = nearest_first, [{"network": "real"} | real[nearest]]
    return Report(rows, lambda: contact_sheet(runs, columns), {"real": real}, shown)


def _label(case: Mapping[str, str]) -> str:
    brief = {
        name: os.path.basename(text) if os.path.isfile(text) else text
        for name, text in case.items()
    }
    return ", ".join(f"{name} = {text}" for name, text in brief.items())
