"""The fed veins of a run as a tree: its radii by Murray's law, and its main branches."""

from dataclasses import dataclass

import numpy as np

from petscnet.analysis.network import forests
from petscnet.analysis.network.flows import Flows
from petscnet.analysis.network.graph import Network


@dataclass(frozen=True, eq=False)
class Tree:
    """Each loop is opened at the vein that carries least. Arrays are by edge of the graph."""

    steps: list[tuple[int, int, int]]  # an edge, its parent node and its child, from the roots out
    flow: np.ndarray  # into each edge at its parent node, once the loops are open
    holder: np.ndarray  # the edge itself; for one that is left out, the edge that leads to it
    opened: int  # the number of those

    @classmethod
    def of(cls, flows: Flows) -> "Tree":
        ends, nodes, (fed,) = flows.ends, flows.ends.max() + 1, np.nonzero(flows.is_fed)
        links = forests.grounded(ends[fed], np.isin(np.arange(nodes), flows.roots))
        carried = abs(flows.flow - flows.drained / 2)[fed]
        kept = forests.spanning_tree(links, nodes + 1, carried)
        edge, _, child = forests.descent(links[kept], nodes).T
        edge = fed[kept[edge]]
        parent = ends[edge].sum(axis=1) - child
        steps = [*zip(edge.tolist(), parent.tolist(), child.tolist(), strict=True)]

        leading = np.full(nodes, edge[0] if steps else 0)
        leading[parent], leading[child] = edge, edge  # a root has one of the edges that leave it
        holder = leading[ends[:, 0]]
        holder[edge] = edge
        flow = _summed_inward(steps, np.bincount(holder, flows.drained, len(ends)))
        return cls(steps, flow, holder, len(fed) - len(steps))

    def territories(self, flows: Flows, count: int) -> np.ndarray:
        """Each edge's number, from 1 for the territory with the most flow; 0 if it is not fed.

        Each root begins with one. Then a branch at a time gets its own: the one for which the
        lesser of the two parts has the most flow.
        """
        own = np.bincount(self.holder, flows.drained, len(self.holder))
        heads: set[int] = set()
        while True:
            label, at_node = np.zeros(len(own), int), dict[int, int]()
            for edge, parent, child in self.steps:
                above = at_node.setdefault(parent, 1 + edge)
                label[edge] = at_node[child] = len(own) + 1 + edge if edge in heads else above
            totals, part = np.bincount(label, own), _summed_inward(self.steps, own, heads)
            lesser = np.minimum(part, totals[label] - part)
            if np.count_nonzero(totals) >= count or lesser.max() <= 1e-9 * flows.inflow:
                break
            heads.add(int(lesser.argmax()))
        return (np.argsort(-totals, kind="stable").argsort() + 1)[label[self.holder]] * flows.is_fed


@dataclass(frozen=True)
class Murray:
    """radius³ is proportional to the flow, as if the shear on the wall were the same everywhere."""

    root_radius: float
    inflow: float
    least_flow: float  # that of one cell, so that no vein closes

    @classmethod
    def of(cls, network: Network, flows: Flows, root_radius: float | None) -> "Murray":
        """Without a `root_radius`, the vein with the most flow keeps its measured one."""
        if root_radius is None:
            k = int(abs(flows.flow).argmax())
            share = abs(flows.flow[k]) / flows.inflow
            root_radius = float([*network.graph.edges.values()][k]["radius"] / np.cbrt(share))
        return cls(root_radius, flows.inflow, flows.inflow / len(flows.feeder))

    def radius(self, flow: np.ndarray) -> np.ndarray:
        return self.root_radius * np.cbrt(np.maximum(abs(flow), self.least_flow) / self.inflow)


def _summed_inward(
    steps: list[tuple[int, int, int]], own: np.ndarray, cuts: set[int] | None = None
) -> np.ndarray:
    """For each edge its own value and all beyond it. One of the `cuts` passes nothing on."""
    sums, beyond = own.tolist(), dict[int, float]()
    for edge, parent, child in reversed(steps):
        sums[edge] += beyond.get(child, 0.0)
        if not (cuts and edge in cuts):
            beyond[parent] = beyond.get(parent, 0.0) + sums[edge]
    return np.array(sums)
