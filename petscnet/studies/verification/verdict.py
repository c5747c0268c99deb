"""From the evidence to a verdict, an estimate of the error, and what to run next."""

import itertools
import math
import textwrap
from typing import Any

from petscnet.settings.values import as_text
from petscnet.studies.support.run import Run
from petscnet.studies.verification.evidence import BASES, Evidence
from petscnet.studies.verification.original import changes_on_the_way, obstacle, untested
from petscnet.studies.verification.probes import NUDGE, tightening

FORMAT_VERSION = 2
_LARGEST_ERROR = 0.1
_SAME_VEINS = 0.9  # of their length, in common
_OTHER_VEINS = 0.4  # a distance: wide veins overlap wherever they run
_SAME_MEASURE = 0.05  # relative, so counts below 20 must be equal
_AIM = 0.05  # for the errors of the next run's grid and steps
_ORDER_IN_SPACE = 1.75  # a little under the stencils' own, for curved walls and coarse probes

_MEANINGS = {
    "reproducible": "The same veins grew in every probe, and the error is under 10%.",
    "sensitive": (
        f"A nudge of {NUDGE:.1%} to the start grew other veins. Something smaller than that, such "
        "as the grid's error, picked these, and a finer grid alone does not cure it."
    ),
    "unresolved": "The grid or the steps are too coarse to vouch for this network.",
}


def judge(original: Run, probes: dict[str, Run], evidence: Evidence) -> dict[str, Any]:
    """The content of verify.json."""
    refinement = max(original.settings.N[0] / probes["grid"].settings.N[0], 1.2)
    *_, tighter = tightening(original)
    # Richardson's extrapolation, from the distance of two runs to the error of the run's own.
    factors = {"grid": 1 / (refinement**_ORDER_IN_SPACE - 1), "time": 1 / (1 - 1 / tighter)}
    parts = {part: each * factors.get(part, 1) for part, each in evidence.distances.items()}
    same = {
        part: share >= _SAME_VEINS and evidence.distances[part] < _OTHER_VEINS
        for part, share in evidence.shared.items()
    }
    error = None
    if len(parts) == len(probes):  # the sensitivity has amplified the other two, and adds no third
        error = max(math.hypot(parts["grid"], parts["time"]), parts["sensitivity"])
    if not same.get("sensitivity", True):
        verdict = "unresolved" if changes_on_the_way(original) else "sensitive"
    elif error is not None and error < _LARGEST_ERROR and all(same.values()):
        verdict = "reproducible"
    else:
        verdict = "unresolved"
    held = itertools.takewhile(lambda each: each[1] >= _SAME_VEINS, evidence.by_width)
    return {
        "format_version": FORMAT_VERSION,
        "run": original.label,
        "status": "finished",
        "verdict": verdict,
        "error": error,
        **{part: parts.get(part) for part in probes},
        "probes": {
            part: {
                "change": probe.label,
                "distance": evidence.distances.get(part),
                "shared_length": evidence.shared.get(part),
                "same_veins": same.get(part),
                "failure": probe.summary.get("cause")
                or (str(probe.failure) if probe.failure else None),
            }
            for part, probe in probes.items()
        },
        "measures": {
            name: _measure(name, evidence)
            for name in evidence.measures["run"]
            if _exists(name, evidence)
        },
        "veins_by_width": [{"min_width": w, "shared_length": s} for w, s in evidence.by_width],
        "least_width": min((w for w, _ in held), default=None),
        "untested": untested(original),
        "next": {}
        if verdict == "reproducible" or obstacle(original)
        else _next_options(original, parts, same),
    }


def _exists(name: str, evidence: Evidence) -> bool:
    return any(each[name] is not None for each in evidence.measures.values())


def _measure(name: str, evidence: Evidence) -> dict[str, Any]:
    values = {run: each[name] for run, each in evidence.measures.items()}

    def agrees(value: Any) -> bool:
        if value is None or values["run"] is None:
            return value is values["run"]
        return math.isclose(value, values["run"], rel_tol=_SAME_MEASURE)

    return values | {"held": len(values) > len(BASES) and all(map(agrees, values.values()))}


def _next_options(original: Run, parts: dict[str, float], same: dict[str, bool]) -> dict[str, Any]:
    """Each part's own remedy. Where the veins change, a distance no longer says how much of it."""
    settings, options = original.settings, dict[str, Any]()
    is_sensitive = not same.get("sensitivity", True)
    if is_sensitive or parts.get("sensitivity", 0) > _LARGEST_ERROR:
        options |= {"seed": settings.seed + 1} if settings.noise >= 0.05 else {"noise": 0.05}
    elif settings.gamma < 1 and not settings.noise and not all(same.values()):
        options["noise"] = 0.05

    def excess(part: str) -> float:
        """By what factor a part must fall."""
        if same.get(part):
            return parts[part] / _AIM
        return 1 if is_sensitive and part in same else 3

    width = original.summary.get("cells_per_vein") or math.inf
    finer = min(max(excess("grid") ** (1 / _ORDER_IN_SPACE), 4 / width), 4)
    if finer > 1:
        options["N"] = [10 * math.ceil(max(finer, 1.25) * n / 10) for n in settings.N]
    option, now, _ = tightening(original)
    if excess("time") > 1:
        options[option] = float(f"{now / min(max(excess('time'), 2), 30):.1e}")
    return options


def in_words(result: dict[str, Any]) -> str:
    error = "unknown, for want of a probe" if result["error"] is None else f"{result['error']:.1%}"
    if result["error"] and not all(probe["same_veins"] for probe in result["probes"].values()):
        error += ", but between different veins it can be many times too large"
    lines = [
        textwrap.fill(f"Verdict: {result['verdict']}. {_MEANINGS[result['verdict']]}", 96),
        "",
        f"Estimated error of the modulus: {error}",
    ]
    for part, probe in result["probes"].items():
        if result[part] is None:
            lines.append(f"  {part:<12}{probe['failure'] or 'not measured'}")
            continue
        veins = "the same veins" if probe["same_veins"] else "other veins"
        lines.append(f"  {part:<12}{result[part]:6.1%}   {veins} with {probe['change']}")
    if classes := result["veins_by_width"]:
        lines += ["", _of_widths(result["least_width"], classes[-1]["min_width"])]
    for title, held in (("Measures that held", True), ("Measures that moved", False)):
        chosen = {name: each for name, each in result["measures"].items() if each["held"] == held}
        lines += ["", f"{title}:{'' if chosen else ' none'}"]
        lines += [f"  {name:<22}{_with_range(each)}" for name, each in chosen.items()]
    if result["untested"]:
        lines += ["", "Not tested:"]
        lines += [
            textwrap.fill(f"  {gap}", 96, subsequent_indent="    ") for gap in result["untested"]
        ]
    advice = " ".join(f"-{name} {as_text(value)}" for name, value in result["next"].items())
    return "\n".join([*lines, "", f"Next: {advice or 'keep -N, the steps and -noise as they are'}"])


def _of_widths(least: float | None, thinnest: float) -> str:
    if least is None:
        return "Veins that kept their places: none, not even the widest."
    if least == thinnest:
        return f"Veins that kept their places: all, down to a width of {least:.2g}."
    return (
        f"Veins that kept their places: those {least:.2g} wide or more (network -min_width).\n"
        "Of the thinner ones, publish only the measures that held."
    )


def _with_range(measure: dict[str, Any]) -> str:
    own = "none" if measure["run"] is None else f"{measure['run']:.4g}"
    values = [value for name, value in measure.items() if name != "held" and value is not None]
    if measure["held"] or not values:
        return own
    return f"{own:<8}({min(values):.4g} to {max(values):.4g} in all runs)"
