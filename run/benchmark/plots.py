"""The benchmark's pictures."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure


def draw_scaling(curves: dict[str, Any], path: Path) -> None:
    ranks, figure = curves["ranks"], Figure(figsize=(9, 3.6), layout="constrained")
    kinds = [kind for kind in curves if kind != "ranks"]
    for axes, kind in zip(figure.subplots(1, len(kinds)), kinds, strict=True):
        is_strong = kind.startswith("strong")
        axes.plot(ranks, [n / ranks[0] if is_strong else 1 for n in ranks], "k:", label="ideal")
        for solver, speeds in curves[kind].items():
            axes.plot(ranks, speeds, "o-", label=solver)
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, map(str, ranks))
        axes.set(title=kind, xlabel="ranks", ylabel="speed-up" if is_strong else "efficiency")
        if is_strong:
            axes.set_yscale("log", base=2)
            axes.yaxis.set_major_formatter("{x:g}")
        else:
            axes.set_ylim(0, None)
        axes.legend()
    figure.savefig(path, dpi=130)


PLOTS = {"scaling": draw_scaling}
