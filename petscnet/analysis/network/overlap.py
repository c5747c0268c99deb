"""Whether two networks have the same veins."""

import numpy as np
from scipy import ndimage

from petscnet.analysis.network import paths
from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.raster import Raster


def shared_length(one: Network, other: Network) -> float:
    """The share of a network's centre lines that runs in the other's veins: the lesser of the two.

    It looks at places, not counts: a junction that splits in two leaves the veins as they were.
    """
    return min(_covered(one, other), _covered(other, one))


def _covered(network: Network, cover: Network) -> float:
    lines = [path / cover.resolution for *_, path in network.graph.edges(data="path")]
    if not lines:
        return 1.0
    points = np.concatenate([paths.evenly_spaced(line) for line in lines])
    # Half the threshold, so that a faint vein is not lost for falling just below it.
    veins = ndimage.binary_dilation(Raster(cover.fields, cover.threshold / 2).veins)
    places = [points.imag - 0.5, points.real - 0.5]
    return float(ndimage.map_coordinates(veins, places, order=0, mode="nearest").mean())
