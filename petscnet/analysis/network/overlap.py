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
    if not network.graph:
        return 1.0
    # Half the threshold, so that a faint vein is not lost for falling just below it.
    raster = Raster(cover.fields, cover.threshold / 2)
    lines = [raster.point(path) for *_, path in network.graph.edges(data="path")]
    places = np.concatenate([paths.evenly_spaced(line) for line in lines]).T[::-1]
    veins = ndimage.binary_dilation(raster.veins)
    return float(ndimage.map_coordinates(veins, places, order=0, mode="nearest").mean())
