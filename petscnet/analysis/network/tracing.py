"""The veins in a picture: a mask, a tracing or a cleared leaf, dark on light or the reverse."""

from dataclasses import replace

import networkx as nx
import numpy as np
from scipy import ndimage
from skimage.filters import rank, threshold_otsu

from petscnet.analysis.network import masks
from petscnet.analysis.network.frames import Frame
from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.raster import blurred, overview_shape
from petscnet.analysis.network.scans import Scan
from petscnet.analysis.network.sources import Tracing
from petscnet.runtime.resampling import resample

_WIDEST = 0.1  # of the picture's longer side: what is wider is a background, and no vein
_DARKEST_SHADE = 0.7  # of the picture's range; a darker background is not brightened further
_GLANCE_PIXELS = 300
_RIM_PIXELS = 2  # where the blade blends into the paper
_WHOLE = 0.9  # of the length, that one piece has if the lines hang together
_SLENDER = 0.07  # of the root of the blade's area: lines that are wider on average are patches
_ONE = np.ones((1, 1))


def trace(scan: Scan, frame: Frame, veins: str | None) -> Tracing:
    """`veins` is "dark", "light" or None."""
    grey, labels, inside, notes = scan.grey, scan.labels, None, scan.notes
    if scan.alpha is not None:
        inside = _reduced(scan.alpha) > scan.alpha.max() / 2
        if not _is_broad(inside):
            grey = labels = scan.alpha
            inside, veins, notes = None, "light", [*notes, "Its opaque parts are the veins."]
    tracing = _as_mask(grey, labels, frame, veins) if inside is None else None
    tracing = tracing or _as_photo(grey, inside, frame, veins)
    return replace(tracing, notes=notes + tracing.notes * (grey is scan.grey))


def doubts_about(network: Network) -> list[str]:
    """Veins are slender, and hang together. The grain, spots and shadows of a photo do not."""
    graph, source = network.graph, network.source
    if not (graph and isinstance(source, Tracing) and source.kind == "photo"):
        return []
    lengths = [
        sum(length for *_, length in graph.edges(piece, data="length"))
        for piece in nx.connected_components(graph)
    ]
    whole = max(lengths) / sum(lengths)
    width = sum(vein["width"] * vein["length"] for vein in graph.edges.values()) / sum(lengths)
    if whole < _WHOLE:
        sign = f"they are {len(lengths)} pieces, and the longest has {whole:.0%} of their length"
    elif width > _SLENDER * network.domain.content**0.5:
        sign = "they are as broad as shadows"
    else:
        return []
    return [
        f"the lines found may not be the veins: {sign}. Look at graph.png; give -veins or a "
        "threshold, or trace the veins."
    ]


def _as_mask(
    grey: np.ndarray, labels: np.ndarray, frame: Frame, veins: str | None
) -> Tracing | None:
    if (painted := masks.labelled(labels)) is not None:
        first, other = (
            np.unravel_index(find(painted), painted.shape) for find in (np.argmax, np.argmin)
        )
        is_two_valued = np.count_nonzero(labels == labels[first]) == np.count_nonzero(painted)
        note = "It is a mask, and all its labels but the commonest are veins."
        if is_two_valued:
            shade, rest = ("light", "dark") if grey[first] > grey[other] else ("dark", "light")
            if not (shade == veins if veins else masks.are_veins(painted)):
                shade, painted = rest, np.logical_not(painted, out=painted)
            note = f"It is a mask. {_which(shade, veins)}"
        is_broad = _is_broad(_reduced(painted) > 0.99)
        if is_two_valued or not is_broad:
            doubts = ["most of what it shows is too broad for a vein. Name a picture of the veins."]
            return Tracing("mask", painted, 0 * _ONE, _ONE, _ONE, frame, [note], doubts * is_broad)
    elif masks.has_two_shades(grey):
        low, high = float(grey.min()), float(grey.max())
        shade = veins or ("light" if masks.are_veins(grey > (low + high) / 2) else "dark")
        ground, ink = (low, high) if shade == "light" else (high, low)
        if not _is_broad((_reduced(grey) - ground) / (ink - ground) > 0.75):
            note = f"It is a mask with soft edges. {_which(shade, veins)}"
            return Tracing(
                "soft mask", grey, ground * _ONE, _ONE / (ink - ground), _ONE, frame, [note]
            )
    return None


def _as_photo(
    levels: np.ndarray, inside: np.ndarray | None, frame: Frame, veins: str | None
) -> Tracing:
    """Against the local background, so that neither the blade nor a shadow on it is a vein."""
    grey = _reduced(levels)
    blade = _blade_on_paper(grey) if inside is None else inside
    if blade is not None:  # it goes on as at its rim
        grey = grey[*ndimage.distance_transform_edt(~blade, None, False, True)]
    shade = veins or _shade_of_veins(grey, blade)
    sign = 1 if shade == "dark" else -1
    darkest = (sign * grey).min()
    grey = sign * grey - darkest
    background = _background(grey, _window(grey))
    gain = -sign / background.clip(_DARKEST_SHADE * grey.max() or 1)
    mask, notes = _ONE if blade is None else blade, [_which(shade, veins)]
    return Tracing(
        "photo",
        levels,
        sign * (background + darkest),
        gain,
        mask,
        frame,
        notes,
        [],
        blade is not None,
    )


def _which(shade: str, veins: str | None) -> str:
    return f"Its {shade} lines are the veins{'' if veins else '; -veins says otherwise'}."


def _blade_on_paper(grey: np.ndarray) -> np.ndarray | None:
    """A broad shape of another shade than all around it. Its teeth would pass for veins."""
    if min(grey.shape) < 10 * _RIM_PIXELS or not np.ptp(grey):
        return None
    smooth = blurred(grey)
    shape = smooth > threshold_otsu(smooth)
    border = np.concatenate([shape[0], shape[-1], shape[:, 0], shape[:, -1]]).mean()
    shape = ndimage.grey_closing(shape ^ (border > 0.5), 3)
    if 0.1 < border < 0.9 or not shape.any() or not _is_broad(shape, _WIDEST / 4):
        return None
    # Pale veins may cut it to pieces.
    shape = ndimage.grey_closing(shape, _window(grey, _WIDEST / 4))
    pieces, _ = ndimage.label(ndimage.label(~np.pad(shape, 1))[0][1:-1, 1:-1] != 1)
    blade = ndimage.binary_erosion(
        pieces == np.bincount(pieces[pieces > 0]).argmax(), None, _RIM_PIXELS
    )
    return blade if blade.any() and _is_broad(blade) else None


def _window(picture: np.ndarray, share: float = _WIDEST) -> int:
    return 2 * round(share * max(picture.shape) / 2) + 1


def _is_broad(shape: np.ndarray, share: float = _WIDEST) -> bool:
    """Whether most of it is wider than this share of the picture."""
    return bool(2 * ndimage.grey_opening(shape, _window(shape, share)).sum() > shape.sum())


def _background(grey: np.ndarray, window: int) -> np.ndarray:
    """The picture without the dark lines that are narrower than the window."""
    # The picture goes on as at its edge, or a strip of dark paper there would be such a line.
    closed = ndimage.grey_closing(np.pad(blurred(grey), window, "edge"), window)
    # A square does not fit into a blade's curved rim, which would be one too.
    return ndimage.grey_erosion(closed, window // 4 | 3)[window:-window, window:-window]


def _reduced(layer: np.ndarray) -> np.ndarray:
    if (shape := overview_shape(layer.shape)) == layer.shape:
        return layer.astype(float)
    return resample(lambda *tile: layer[None, *tile].astype(float), layer.shape, shape)[0]


def _shade_of_veins(grey: np.ndarray, blade: np.ndarray | None) -> str:
    """Lines pull the mean away from the local median, which the edge of a leaf does not."""
    step = max(grey.shape) // _GLANCE_PIXELS + 1
    levels = np.interp(grey[::step, ::step], (grey.min(), grey.max()), (0, 255)).astype(np.uint8)
    inside = np.ones(levels.shape, bool) if blade is None else blade[::step, ::step]
    medians = rank.median(levels, np.ones((_window(levels),) * 2), mask=inside)
    return "dark" if levels[inside].sum() <= medians[inside].sum() else "light"
