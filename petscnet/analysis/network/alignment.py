"""Where a real network lies in a run's domain."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import ndimage
from scipy.optimize import minimize

from petscnet.analysis.network import graphml
from petscnet.analysis.network.blade import blade_around
from petscnet.analysis.network.frames import Frame, Region
from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.hierarchy import places_of
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.segmentation import Threshold, find_veins
from petscnet.analysis.network.sources import Tracing
from petscnet.runtime.errors import InputError

_SAME_OUTLINE = 0.9  # of the union of two outlines, that they have in common
_AS_GOOD = 0.02  # a lesser difference in that share tells nothing
_WITHIN = 0.9  # of a blade, that lies in the domain which it belongs to
_SPANNED = 0.3  # of the domain, that even a sparse tracing spans
_FITTED_POINTS = 3000
_MARGIN = 0.02  # of the longest side


class Placement(NamedTuple):
    move: Frame | None  # from where it lay to the run's coordinates; None if it lay right
    note: str


def tracing_beside(
    path: Path, raster: Raster, threshold: Threshold | None, run: Network, is_framed: bool
) -> Tracing:
    """The picture in the run's coordinates, and only its part in the run's domain."""
    tracing, whole = raster.source, raster.overview.region
    assert isinstance(tracing, Tracing)
    veins = find_veins(raster, threshold).bits.shares(whole.shares.shape)
    centres = whole.frame.centres(veins.shape)
    is_inside = run.domain.share_at(centres) > 0.25
    if is_framed:  # a ruler or a label beside the leaf is no part of it
        pieces, _ = ndimage.label(veins, np.ones((3, 3)))
        veins = veins * (np.bincount(pieces.ravel(), is_inside.ravel()) > 0)[pieces]
    blade = whole if tracing.shows_blade else Region(1.0 * blade_around(veins > 0), whole.frame)
    depth = (
        ndimage.distance_transform_edt(np.pad(veins > 0.5, 1))[1:-1, 1:-1] ** 4
        + 1e-9 * blade.shares
    )
    stout = whole.frame.position(np.array(ndimage.center_of_mass(depth))[::-1])
    move, note = _place(path, blade, stout, run, is_framed)
    if move is None:
        return replace(tracing, mask=is_inside & (whole.shares > 0.5), shows_blade=True)
    mask = _near(run.domain, move.position(centres)) & (whole.shares > 0.5)
    return replace(
        tracing, mask=mask, frame=move.after(tracing.frame), notes=[*tracing.notes, note]
    )


def graph_beside(
    path: Path, given: nx.MultiGraph, inlets: np.ndarray | None, run: Network
) -> Network:
    if len(given.nodes[0]["place"]) != len(run.fields.size):
        raise InputError(
            f"{path} and the run differ in their dimensions. Measure the two separately."
        )
    network = graphml.as_network(given, inlets)
    move, note = None, ""
    if len(run.fields.size) == 2:
        veins = network.graph.edges.values()
        weights = [vein["length"] * vein["width"] ** 4 + 1e-300 for vein in veins]
        stout = np.average([vein["path"].mean(axis=0) for vein in veins], 0, weights)
        move, note = _place(path, network.domain, stout, run, frame_is_known=True)
    if move:
        return replace(graphml.as_network(given, inlets, move), notes=[note])
    if _near(run.domain, places_of(network.graph)).mean() < _WITHIN:
        raise InputError(
            f"{path} does not lie in the run's domain. Give it in the run's coordinates."
        )
    return replace(network, domain=run.domain)


def _place(
    path: Path, blade: Region, stout: np.ndarray, run: Network, frame_is_known: bool
) -> Placement:
    """`stout` is the centre of the stoutest veins, which lies toward the stalk."""
    if run.fields.mask.all():  # a rectangle has no outline to go by
        return Placement(None, "")
    domain = run.domain
    as_laid = _overlap(blade, domain, Frame(np.eye(2), np.zeros(2)))
    fits = [(_overlap(blade, domain, move), move) for move in _fits(blade, domain)]
    best = max((overlap for overlap, _ in fits), default=0.0)
    if best >= _SAME_OUTLINE and not (frame_is_known and as_laid > best - _AS_GOOD):

        def preference(move: Frame) -> tuple[bool, bool]:
            inward = run.inlets.mean(axis=0) - domain.samples.mean(axis=0) if run.inlets.size else 0
            toward = move.matrix @ (stout - blade.samples.mean(axis=0))
            return bool(np.sum(inward * toward) > 0), bool(np.linalg.det(move.matrix) > 0)

        good = [fit for fit in fits if fit[0] > best - _AS_GOOD]
        overlap, move = max(good, key=lambda fit: (*preference(fit[1]), fit[0]))
        mirrored = "mirrored, " * bool(np.linalg.det(move.matrix) < 0)
        turn = round(np.degrees(np.arctan2(move.matrix[1, 0], move.matrix[0, 0])))
        return Placement(
            move,
            f"It was {mirrored}turned by {turn}° and scaled by {move.scale:.4g} to the "
            f"run's outline, with which it has {overlap:.0%} in common.",
        )
    inside = float(domain.share_at(blade.samples).mean()) if len(blade.samples) else 0.0
    if frame_is_known and inside >= _WITHIN and as_laid >= _SPANNED:
        return Placement(None, "")
    raise InputError(
        f"{path} does not fit the run's outline: at best they have {max(best, as_laid):.0%} in "
        f"common, and {_SAME_OUTLINE:.0%} is needed to align them. Trace the veins over the "
        "picture that is the run's -domain, and keep its frame; or measure the two apart."
    )


def _near(region: Region, positions: np.ndarray) -> np.ndarray:
    """In the region, or on the marginal vein that a slightly different outline would cut."""
    pixels = round(_MARGIN * max(region.shares.shape))
    return (
        Region(ndimage.maximum_filter(region.shares, 2 * pixels + 1), region.frame).share_at(
            positions
        )
        > 0.25
    )


def _fits(blade: Region, domain: Region) -> list[Frame]:
    """From each way to match the centres, the areas and the long axes, the nearest best fit."""
    if min(len(blade.samples), len(domain.samples)) < 3:
        return []
    centres = [each.samples.mean(axis=0) for each in (blade, domain)]
    axes = [np.linalg.eigh(np.cov(each.samples.T))[1] for each in (blade, domain)]
    scale, length = np.sqrt(domain.content / blade.content), np.sqrt(domain.content)

    def fit(start: np.ndarray) -> Frame:
        def move(x: np.ndarray) -> Frame:
            matrix = scale * np.array([[1 + x[0], -x[1]], [x[1], 1 + x[0]]]) @ start
            return Frame(matrix, centres[1] + length * x[2:] - matrix @ centres[0])

        simplex = np.vstack([np.zeros(4), 0.03 * np.eye(4)])
        options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-4, "maxfev": 200}
        found = minimize(
            lambda x: -_overlap(blade, domain, move(x)),
            simplex[0],
            method="Nelder-Mead",
            options=options,
        )
        return move(found.x)

    # A round leaf has no long axis, so the quarter turns are tried too.
    swaps = [np.diag([x, y])[::step] for x in (1, -1) for y in (1, -1) for step in (1, -1)]
    return [fit(axes[1] @ swap @ axes[0].T) for swap in swaps]


def _overlap(blade: Region, domain: Region, move: Frame) -> float:
    """The intersection over the union."""
    if not len(blade.samples):
        return 0.0
    area, points = blade.content * move.scale**2, blade.samples
    common = (
        area * domain.share_at(move.position(points[:: len(points) // _FITTED_POINTS + 1])).mean()
    )
    return float(common / (area + domain.content - common))
