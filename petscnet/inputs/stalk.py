"""Where a leaf is fed, as far as its outline tells.

A stalk has parallel sides and a blunt end, while a drip tip, a lobe or a tooth tapers. A leaf
without one is fed at an end of its axis. Points are complex numbers, in units of the leaf's length.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import ConvexHull, KDTree
from skimage.graph import MCP_Geometric
from skimage.measure import find_contours

Points = NDArray[np.complex128]

STALK_CELLS = 512  # along the mask in which it is sought
_STEP = 0.002  # between the margin's points, and between the widths of a tip
_LONG = 0.09  # a stalk this long is one wherever it is; a shorter one must lie on the axis
_STUB = 0.012  # anything shorter is a tooth, or a rough edge
_THIN = 0.011  # a short stalk is thicker
_WIDEST = 0.07  # of a stalk
_PARALLEL = 0.7  # the least ratio of a stalk's width near its end to that further up
_NOTCH = 0.012  # the least depth of a heart's notch
_FEEDING_CELLS = 300  # along the rectangle: the inlet keeps to what such a grid resolves


class Stalk(NamedTuple):
    point: tuple[float, ...]
    doubt: str  # or empty
    heading: float  # of the leaf's axis, from the blade's base to its centroid: degrees from x


def find_stalk(
    inside: NDArray[np.bool_], spacing: tuple[float, ...], known: Stalk | None = None
) -> Stalk:
    """`inside` is one piece, indexed [y, x]. A `known` stalk is only moved to where it can feed."""
    inside, (hx, hy) = np.pad(inside, 2), spacing
    smooth = ndimage.gaussian_filter(ndimage.binary_fill_holes(inside).astype(float), 0.6)
    contours = find_contours(smooth, 0.45, fully_connected="high", positive_orientation="low")
    margin = max(contours, key=len) @ np.array([1j * hy, hx])
    cells = np.argwhere(inside)
    places = cells @ np.array([1j * hy, hx])
    centre, length = places.mean(), np.abs(margin[::4, None] - margin[::4]).max()
    if known:
        base, doubt = (complex(*known.point) + 1.5 * (hx + 1j * hy) - centre) / length, known.doubt
    else:
        base, doubt = _find_base(_evenly((margin - centre) / length), (places - centre) / length)
    start = cells[np.abs(places - centre - base * length).argmin()]
    depth = ndimage.distance_transform_edt(inside, (hy, hx)) - min(spacing) / 2
    way, _ = MCP_Geometric(np.where(inside, 1.0, np.inf)).find_costs([tuple(start)])
    row, column = _nearest_roomy_cell(depth, (hy, hx), way)
    # The blade begins where the leaf is wider than any stalk, however that is bent.
    radius = min(_WIDEST * length, depth.max()) / 2
    reach = max(0, way[depth >= radius].min() - 1.5 * radius / hx)
    foot = np.argwhere(abs(way - reach) < 2).mean(axis=0) @ [1j * hy, hx]
    heading = float(np.angle(centre - foot, deg=True))
    return Stalk((float((column - 1.5) * hx), float((row - 1.5) * hy)), doubt, heading)


def _find_base(margin: Points, blade: Points) -> tuple[complex, str]:
    stalks = sorted((_stalk_length(margin, tip), tip) for tip in _tips(margin))[::-1]
    if stalks and stalks[0][0] >= _LONG:
        (longest, tip), *others = stalks
        rivals = [k for each, k in others if each > 0.6 * longest]
        is_alone = all(abs(margin[k] - margin[tip]) < _WIDEST for k in rivals)
        return margin[tip], "" if is_alone else "more than one part of the outline looks like one"

    moment = complex(np.mean(blade**2))
    spread = float(np.mean(abs(blade) ** 2))
    elongation = np.sqrt((spread + abs(moment)) / max(spread - abs(moment), 1e-12))
    axis = _mirror_axis(margin)
    if elongation < 1.7:  # else the hollow side of a bent leaf would pass for a notch
        (shallow, _), (deep, notch) = sorted(_notch(margin / each) for each in (axis, -axis))
        if deep > _NOTCH:
            # A stub has a hollow beside it, which would pass for a notch.
            stubs = [
                k for each, k in stalks if each and abs(margin[k] - margin[notch]) < 2 * _WIDEST
            ]
            return margin[
                [*stubs, notch][0]
            ], "" if deep > 3 * shallow else "both ends have a notch"
    if elongation > 1.25:
        axis = np.exp(0.5j * np.angle(moment))
    ends = [_end(margin / each, elongation) for each in (axis, -axis)]

    widths = [_widths(margin, end) for end in ends]
    # A drip tip can have parallel sides too, but it is the thinner end.
    thickness = [np.percentile(each[round(_STUB / _STEP) :][:6], 30) for each in widths]
    if stubs := [k for k in (0, 1) if thickness[k] > _THIN and _stalk_length(margin, ends[k])]:
        base = max(stubs, key=lambda k: thickness[k])
        is_clear = thickness[base] > 1.4 * thickness[1 - base]
        return margin[ends[base]], "" if is_clear else "it is short, and may be a drip tip"
    if abs(lean := _lean_of_teeth(margin, *ends)) > 0.25:
        return margin[ends[lean < 0]], "there is none, so the end that the teeth point from is used"
    broad = np.argmax([each[: round(0.25 / _STEP)].sum() for each in widths])
    return margin[ends[broad]], "there is none, so the broader end is used"


def _evenly(curve: Points) -> Points:
    arc = np.append(0, np.cumsum(abs(np.diff(curve))))
    return np.interp(np.arange(0, arc[-1], _STEP), arc, curve)


def _tips(margin: Points) -> NDArray[np.intp]:
    """Where the margin turns back on itself."""
    reach = round(_WIDEST / _STEP)
    turns = ndimage.gaussian_filter1d(_turns(_headings(margin, 1)), reach / 3, mode="wrap")
    is_peak = turns == ndimage.maximum_filter1d(turns, 2 * reach, mode="wrap")
    return np.flatnonzero(is_peak & (turns * reach > 1.2))


def _headings(margin: Points, smoothing: float) -> Points:
    steps = np.roll(margin, -1) - np.roll(margin, 1)
    return ndimage.gaussian_filter1d(steps, smoothing, mode="wrap")


def _turns(headings: Points) -> NDArray[np.float64]:
    return np.angle(np.roll(headings, -1) * np.roll(headings, 1).conj()) / 2


def _widths(margin: Points, tip: int) -> NDArray[np.float64]:
    """Between the two sides of a tip, at each distance from it."""
    ring, radii = np.roll(margin, -tip), np.arange(_STEP, 0.9, _STEP)
    left, right = (
        np.interp(radii, np.maximum.accumulate(abs(side - ring[0])), side)
        for side in (ring, np.roll(ring[::-1], 1))
    )
    return abs(left - right)


def _stalk_length(margin: Points, tip: int) -> float:
    """How far the sides of a tip run parallel, if that is at least as far as it is wide."""
    widths = _widths(margin, tip)
    steps = np.arange(len(widths))
    widest, lengths = np.maximum.accumulate(widths), (steps + 1) * _STEP
    near_end = np.maximum(steps / 3, widest / 2 / _STEP)  # past the end's own rounding
    is_stalk = np.interp(near_end, steps, widths) > _PARALLEL * widest
    is_stalk &= (widest < np.minimum(lengths, _WIDEST)) & (lengths > _STUB)
    is_stalk &= np.interp(3 * steps, steps, widest) > 2.2 * widest  # a blade follows
    return float(lengths[is_stalk].max(initial=0))


def _mirror_axis(margin: Points) -> complex:
    tree, axes = KDTree(_pairs(margin)), np.exp(1j * np.radians(np.arange(0, 180, 1.5)))
    mirrored = axes[:, None] ** 2 * margin[:: len(margin) // 200 + 1].conj()
    return axes[tree.query(_pairs(mirrored))[0].mean(axis=1).argmin()]


def _notch(margin: Points) -> tuple[float, int]:
    """The depth and the bottom of a notch around the positive real axis."""
    hull = np.sort(ConvexHull(_pairs(margin)).vertices)
    for first, last in zip(hull, np.roll(hull, -1), strict=True):
        a, b = margin[first], margin[last]
        if a.imag < -0.02 and b.imag > 0.02:
            pocket = np.arange(first, last + len(margin) * (last < first)) % len(margin)
            depths = ((margin[pocket] - a) / (b - a)).imag * abs(b - a)
            depths *= abs(margin[pocket].imag) < min(-a.imag, b.imag, 0.16) / 2
            bottom = depths.argmax()
            return float(depths[bottom]), int(pocket[bottom])
    return 0.0, 0


def _end(margin: Points, elongation: float) -> int:
    """Along the positive real axis. The end of a long leaf may bend away from it."""
    end = (margin.real - abs(margin.imag) * 0.3 / elongation**2).argmax()
    tips = _tips(margin)  # that of a hook is not its furthest point
    return int(next(iter(tips[abs(margin[tips] - margin[end]) < 0.03]), end))


def _lean_of_teeth(margin: Points, first: int, second: int) -> float:
    """Above 0 if they point to the second end: a tooth rises gently and falls steeply."""
    turns = np.roll(np.angle(_headings(margin, 1.5) * _headings(margin, 12).conj()), -first)
    sides = np.split(turns, [(second - first) % len(margin)])
    out, back = (np.mean(side[len(side) // 8 :][: 3 * len(side) // 4 + 1] ** 3) for side in sides)
    return float(min(out, -back, key=abs) / (np.mean(abs(turns) ** 3) + 0.003) * (out * back < 0))


def _nearest_roomy_cell(depth: NDArray, spacing: tuple[float, ...], way: NDArray) -> list[int]:
    """Up the stalk, to where the way into the blade is a few cells wide."""
    cell = np.multiply(depth.shape, spacing).max() / _FEEDING_CELLS
    for radius in (1.6 * cell, cell, 0):  # a compound leaf may hang together by less
        labels, _ = ndimage.label(depth > radius)
        areas = np.bincount(labels.ravel())[1:]
        if areas.size and areas.max() > 0.8 * areas.sum():
            break
    nearest = np.where(labels == areas.argmax() + 1, way, np.inf).argmin()
    return list(map(int, np.unravel_index(nearest, depth.shape)))


def _pairs(points: Points) -> NDArray[np.float64]:
    return np.stack([points.real, points.imag], axis=-1)
