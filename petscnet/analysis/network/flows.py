"""The flow in each vein of a run, such that it is conserved at every junction."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from petscnet.analysis.network import forests, paths
from petscnet.analysis.network.drainage import exchange_of, feeding_points
from petscnet.analysis.network.graph import Network, downstream
from petscnet.analysis.network.hierarchy import places_of
from petscnet.runtime.errors import InputError

_LEAST_CONDUCTANCE = 1e-6  # of the largest; a vein that bridges a gap may have none


@dataclass(frozen=True, eq=False)
class Flows:
    """Arrays by edge, in the graph's order, and in the units of -inflow."""

    ends: np.ndarray  # the upstream node, and the other
    is_fed: np.ndarray  # whether an inlet reaches it. If not, it counts as tissue
    flow: np.ndarray  # into it at its upstream node
    drained: np.ndarray  # from it to the tissue
    roots: np.ndarray  # the nodes that are fed
    feeder: np.ndarray  # for each cell of the overview's mask, its edge
    inflow: float


def find_flows(network: Network) -> Flows:
    """For a run's network that has a vein."""
    graph, fields = network.graph, network.fields
    veins, places = [*graph.edges.values()], places_of(graph)
    ends = np.array([[end.node for end in vein["ends"][downstream(vein)]] for vein in veins])
    supply, demand = exchange_of(network)
    if not demand.any():
        raise InputError("its stored options bring no inflow at this time.")

    # Each inlet feeds its nearest root with the supply that lies nearest to it.
    sources = fields.region.frame.position(np.argwhere(fields.mask)[supply > 0, ::-1])
    inlets = network.inlets if network.inlets.size else sources[[supply[supply > 0].argmax()]]
    (roots,) = np.nonzero([is_root for _, is_root in graph.nodes(data="is_root")])
    roots = roots[KDTree(places[roots]).query(inlets)[1]]
    offered = np.bincount(roots[KDTree(inlets).query(sources)[1]], supply[supply > 0], len(graph))
    roots, piece = np.flatnonzero(offered), forests.pieces(ends, len(graph))
    is_fed = np.isin(piece[ends[:, 0]], piece[roots])

    fed = np.flatnonzero(is_fed)
    points, owner, along = _stations([veins[k]["path"][downstream(veins[k])] for k in fed])
    radii = np.array([veins[k]["radius"] for k in fed])[owner]
    station = feeding_points(network, points, radii)
    feeder = fed[owner[station]]
    drained = np.bincount(feeder, demand, len(veins))
    # A uniform pipe that loses flow at the share s of its length draws s of it from its far end.
    from_far = np.bincount(feeder, demand * along[station], len(veins))
    from_near = drained - from_far
    drawn = np.bincount(ends.T.ravel(), np.r_[from_near, from_far], len(graph))
    # A piece takes what its tissue draws, and its inlets share that as they share the inflow.
    taken = offered[roots] / np.bincount(piece, offered)[piece[roots]]
    entering = np.bincount(roots, taken * np.bincount(piece, drawn)[piece[roots]], len(graph))
    conductance = np.array([vein["conductance"] for vein in veins])
    through = _kirchhoff(ends, conductance, entering - drawn, piece)
    flow = np.where(is_fed, through + from_near, 0.0)
    return Flows(ends, is_fed, flow, drained, roots, feeder, float(demand.sum()))


def _stations(lines: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The middles of the lines' steps, each one's line, and the share of that which lies behind.

    The lines' own ends would not do: several veins have them in common.
    """
    steps = [paths.norm(np.diff(line, axis=0)) for line in lines]
    return (
        np.concatenate([(line[1:] + line[:-1]) / 2 for line in lines]),
        np.repeat(np.arange(len(lines)), [*map(len, steps)]),
        np.concatenate([(each.cumsum() - each / 2) / (each.sum() or 1) for each in steps]),
    )


def _kirchhoff(
    ends: np.ndarray, conductance: np.ndarray, injected: np.ndarray, piece: np.ndarray
) -> np.ndarray:
    """The flows from each edge's first node to its second. In a tree they follow from the sums."""
    conductance = (conductance / (conductance.max() or 1)).clip(_LEAST_CONDUCTANCE)
    edges = np.arange(len(ends))
    entries = np.tile([1.0, -1.0], len(ends)), (edges.repeat(2), ends.ravel())
    drop = sparse.csr_matrix(entries, (len(ends), len(piece)))
    ohm = sparse.diags(conductance) @ drop
    is_grounded = np.isin(np.arange(len(piece)), np.unique(piece, return_index=True)[1])
    return ohm @ spsolve((drop.T @ ohm + sparse.diags(1.0 * is_grounded)).tocsc(), injected)
