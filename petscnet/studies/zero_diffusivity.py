"""The limit of no diffusion."""

from petscnet.studies.support.figures import contact_sheet
from petscnet.studies.support.report import Report
from petscnet.studies.support.run import Run
from petscnet.studies.support.study import Study, preset_options

_SMALL_D = 1e-5


def zero_diffusivity(study: Study) -> Report:
    """TestN against TestO from both starts, and the vector model at D = 0 with both walls.

    The distance in a pair's second row is that to its first.
    """
    starts = {
        "C⁰ = I": {"model": "tensor", "initial": "1,0,1"},
        "C⁰ = f·I": preset_options("start_ridge_tensor"),
    }
    pairs: list[list[Run]] = [
        [study.plan(f"{name}, D = {D:g}", "test_d", {**start, "D": D}) for D in (0, _SMALL_D)]
        for name, start in starts.items()
    ]
    vector = {"model": "vector", "D": 0, "initial": "1,1"}
    pairs.append(
        [
            study.plan(f"vector, D = 0, {name} wall", "test_d", {**vector, "boundary": boundary})
            for name, boundary in (("plain", "dirichlet"), ("equilibrium", "equilibrium"))
        ]
    )
    study.complete(report_failures=True)
    rows = [
        {"case": run.label, "distance": distance, **run.outcome()}
        for first, second in pairs
        for run, distance in ((first, None), (second, second.distance_to(first)))
    ]
    pair_per_column = [run for row in zip(*pairs, strict=True) for run in row]
    return Report(rows, lambda: contact_sheet(pair_per_column, columns=len(pairs)))
