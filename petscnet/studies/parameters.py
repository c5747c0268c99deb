"""TestD with one parameter changed at a time."""

from petscnet.studies.support.figures import contact_sheet
from petscnet.studies.support.report import Report
from petscnet.studies.support.study import Study


def diffusivity(study: Study) -> Report:
    """TestG, D and E: the networks of both models as the diffusivity D falls."""
    return _both_models(study, "D", "D", study.values("D", 0.05, 0.01, 0.001))


def exponent(study: Study) -> Report:
    """TestH, D and F: the networks of both models as the metabolic exponent γ falls."""
    return _both_models(study, "gamma", "γ", study.values("gamma", 1.0, 0.75, 0.5))


def regularization(study: Study) -> Report:
    """TestI, D and L: the tensor's network as ε falls, and its distance to the least ε's."""
    runs = {
        epsilon: study.plan(f"ε = {epsilon:g}", "test_d", {"model": "tensor", "epsilon": epsilon})
        for epsilon in study.values("epsilon", 1e-2, 1e-3, 1e-4)
    }
    study.complete(report_failures=True)
    rows = [
        {"epsilon": epsilon, "distance": run.distance_to(runs[min(runs)]), **run.outcome()}
        for epsilon, run in runs.items()
    ]
    return Report(rows, lambda: contact_sheet(list(runs.values()), columns=len(runs)))


def _both_models(study: Study, name: str, symbol: str, values: list[float]) -> Report:
    cases = [
        {"model": model, name: value}
        for model in study.values("model", "vector", "tensor")
        for value in values
    ]
    runs = [
        study.plan(f"{case['model']}, {symbol} = {case[name]:g}", "test_d", case) for case in cases
    ]
    study.complete(report_failures=True)
    rows = [case | run.outcome() for case, run in zip(cases, runs, strict=True)]
    return Report(rows, lambda: contact_sheet(runs, columns=len(values)))
