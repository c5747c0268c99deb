"""What the probes show: distances, networks, and the picture of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from skimage.transform import resize

from petscnet.analysis.distance import distance_of_files
from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.measures import measure
from petscnet.analysis.network.overlap import shared_by_width, shared_length
from petscnet.analysis.network.reading import read_network
from petscnet.analysis.network.tiles import shared_out
from petscnet.runtime.parallel import on_root
from petscnet.studies.support.figures import draw_overlay, panels
from petscnet.studies.support.networks import TABULATED
from petscnet.studies.support.run import Run

# What each probe is held against.
BASES = {"grid": "run", "time": "grid", "sensitivity": "run"}


@dataclass(frozen=True)
class Evidence:
    """By probe, and without those that failed. `networks` and `measures` have the "run" too."""

    distances: dict[str, float]
    shared: dict[str, float]
    measures: dict[str, dict[str, Any]]
    networks: dict[str, Network]
    by_width: list[tuple[float, float]]  # empty unless all probes have a result


def gather_evidence(original: Run, probes: dict[str, Run], comm: MPI.Comm) -> Evidence:
    files = {name: run.final for name, run in ({"run": original} | probes).items() if run.is_done}
    pairs = {part: base for part, base in BASES.items() if part in files and base in files}
    distances = {
        part: distance_of_files(files[part], files[base], "modulus", comm, sloped=True)
        for part, base in pairs.items()
    }
    networks = dict(zip(files, shared_out(comm, read_network, [*files.values()]), strict=True))
    shares = shared_out(
        comm, lambda part: shared_length(networks[part], networks[pairs[part]]), [*pairs]
    )
    measured = on_root(comm, lambda: {name: measure(each) for name, each in networks.items()})
    measures = {
        name: {key: each[key] for key in (*TABULATED, "areoles")} for name, each in measured.items()
    }
    run, *others = networks.values()
    by_width = on_root(
        comm, lambda: shared_by_width(run, others) if len(others) == len(probes) else []
    )
    return Evidence(distances, dict(zip(pairs, shares, strict=True)), measures, networks, by_width)


def draw(probes: dict[str, Run], evidence: Evidence, result: dict[str, Any]) -> Figure:
    figure, [row] = panels(1, len(probes))
    figure.set_size_inches(4 * len(probes), 4.8)
    for axes, (part, probe) in zip(row, probes.items(), strict=True):
        if part not in evidence.distances:
            axes.set(title=f"{probe.label}: no result", xticks=[], yticks=[])
            continue
        base, other = (evidence.networks[name].fields for name in (BASES[part], part))
        moved = resize(np.nan_to_num(other.modulus), base.modulus.shape, 1, "edge")
        draw_overlay(axes, base.modulus, np.where(base.mask, moved, np.nan), base.size)
        axes.set_title(f"{part}: {probe.label}", size="medium")
        distance, shared = evidence.distances[part], evidence.shared[part]
        axes.set_xlabel(f"{distance:.1%} apart; {shared:.0%} of the veins in common")
    error = "" if result["error"] is None else f", error {result['error']:.1%}"
    figure.suptitle(f"{result['verdict']}{error}   (blue: before; orange: the probe; grey: both)")
    return figure
