"""Whether two networks have the same veins."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree

from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.raster import Raster
from petscnet.analysis.network.segmentation import find_veins
from petscnet.analysis.network.wiring import points_along
from petscnet.runtime.mpi import MPI

_MOST_POINTS = 200_000


def shared_length(one: Network, other: Network) -> float:
    """The share of a network's centre lines that runs in the other's veins: the lesser of the two.

    It looks at places, not counts: a junction that splits in two leaves the veins as they were.
    """
    return shared_length_and_chance(one, other)[0]


def shared_length_and_chance(
    one: Network, other: Network, comm: MPI.Comm = MPI.COMM_SELF
) -> tuple[float, float]:
    """The second is the same for lines that lie anywhere in the first network's domain."""
    shares, anywhere = [], one.domain.samples
    for network, cover in (one, other), (other, one):
        if not network.graph:
            shares.append((1.0, 1.0))
            continue
        covers, lines = _cover(cover, network.resolution, comm), _lines(network)
        shares.append((covers(lines).mean(), covers(anywhere).mean() if len(anywhere) else 0.0))
    shared, by_chance = np.min(shares, axis=0).tolist()
    return shared, by_chance


def shared_by_width(network: Network, others: Sequence[Network]) -> list[tuple[float, float]]:
    """For classes of the network's veins, each √2 times thinner than the last: its least width,
    and the share of its length that runs in the veins of all the `others`.
    """
    if not network.graph:
        return []
    points, owner = points_along(network.graph, network.resolution)
    widths = np.array([width for *_, width in network.graph.edges(data="width")])[owner]
    covers = (_cover(each, network.resolution, MPI.COMM_SELF) for each in others)
    is_shared = np.all([cover(points) for cover in covers], axis=0)
    classes = np.floor(2 * np.log2(widths.max() / widths.clip(1e-3 * widths.max())))
    members = (classes == each for each in np.unique(classes))
    return [(float(widths[each].min()), float(is_shared[each].mean())) for each in members]


def _lines(network: Network) -> np.ndarray:
    points, _ = points_along(network.graph, network.resolution)
    return points[:: len(points) // _MOST_POINTS + 1]


def _cover(network: Network, slack: float, comm: MPI.Comm) -> Callable[[np.ndarray], np.ndarray]:
    """Tells which positions lie in a network's veins, or within a pixel of them."""
    if not network.graph:
        return lambda positions: np.zeros(len(positions), bool)
    if network.origin != "run" or network.min_width:  # the graph alone has just these veins
        points, owner = points_along(network.graph, network.resolution)
        reach = np.array([radius for *_, radius in network.graph.edges(data="radius")])
        reach, lines = reach + max(slack, network.resolution), KDTree(points, balanced_tree=False)

        def is_near(positions: np.ndarray) -> np.ndarray:
            gaps, nearest = lines.query(positions)
            return gaps <= reach[owner[nearest]]

        return is_near

    assert network.source and network.veins
    raster, (bits, threshold, _) = Raster(network.source, comm), network.veins
    if threshold != "auto":  # half of it, so that a faint vein is not lost for falling just below
        bits = find_veins(raster, threshold / 2).bits
    axes = np.eye(raster.dimension)
    steps = np.vstack([0 * axes[0], axes, -axes])[:, None]
    return lambda positions: bits.has(raster.frame.point(positions) + steps).any(axis=0)
