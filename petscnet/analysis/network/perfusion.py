"""What a flow solver takes from a run: flows on the graph, a tree, and its territories."""

import gzip
from pathlib import Path

import numpy as np

from petscnet.analysis.network.flows import find_flows
from petscnet.analysis.network.frames import Frame
from petscnet.analysis.network.graph import Network
from petscnet.analysis.network.sources import Fields
from petscnet.analysis.network.swc import points_of, save_swc
from petscnet.analysis.network.tree import Murray, Tree
from petscnet.store.atomic import replacing

TERRITORIES = 8
_MOST_UNFED = 0.25  # of the length; with more, the graph misses how the tissue is really fed


def can_be_perfused(network: Network) -> bool:
    source = network.source
    return bool(
        network.graph and isinstance(source, Fields) and source.options and source.has_pressure
    )


class Perfusion:
    """Creating it gives each edge its `flow`, `drained`, `murray_radius` and `territory`."""

    def __init__(
        self, network: Network, root_radius: float | None = None, territories: int = TERRITORIES
    ) -> None:
        self._network, self._flows = network, (flows := find_flows(network))
        self._tree, self._murray = Tree.of(flows), Murray.of(network, flows, root_radius)
        self._territory = self._tree.territories(flows, territories)
        columns = {"flow": flows.flow, "drained": flows.drained, "territory": self._territory}
        # In a loop a vein may be fed from both ends, or from the one that is not upstream.
        most = np.maximum(abs(flows.flow), abs(flows.flow - flows.drained))
        columns["murray_radius"] = self._murray.radius(most) * flows.is_fed
        for name, values in columns.items():
            for vein, value in zip(network.graph.edges.values(), values.tolist(), strict=True):
                vein[name] = value

        self.notes, self.doubts = (
            [f"The roots carry the inflow of {flows.inflow:.5g}."],
            list[str](),
        )
        lengths = np.array([length for *_, length in network.graph.edges(data="length")])
        if share := lengths[~flows.is_fed].sum() / lengths.sum():
            (self.doubts if share > _MOST_UNFED else self.notes).append(
                f"No inlet reaches {share:.1%} of the veins' length, which gets no flow and is not "
                "in the tree. A lower -threshold may join it."
            )
        if opened := self._tree.opened:
            self.notes.append(f"The tree leaves out {opened} of the veins, to open the loops.")

    def save(self, folder: Path) -> list[str]:
        """Returns the files' names."""
        names, fields = [], self._network.fields
        if self._tree.steps:
            points = points_of(self._network, self._tree)
            kinds = {
                "tree.swc": (self._murray.radius(points.flow), "by Murray's law, from the flows"),
                "tree_measured.swc": (points.radius, "as measured in the conductivity"),
            }
            for name, (radii, how) in kinds.items():
                remark = f"A tree grown by petscnet. Its radii are {how}."
                save_swc(folder / name, points, radii, remark)
                names.append(name)
        if fields.mask.ndim == 3:
            labels = np.zeros(fields.mask.shape, np.int16)
            labels[fields.mask] = self._territory[self._flows.feeder]
            modulus = np.nan_to_num(fields.modulus).astype(np.float32)
            for name, values in ("territories.nii.gz", labels), ("modulus.nii.gz", modulus):
                _save_volume(folder / name, values, fields.region.frame)
                names.append(name)
        return names


def _save_volume(path: Path, values: np.ndarray, frame: Frame) -> None:
    import nibabel  # slow to import

    affine = nibabel.affines.from_matvec(frame.matrix, frame.origin)
    image = nibabel.Nifti1Image(values.T, affine)
    image.set_qform(affine, "scanner")  # readers differ in which of the two they believe
    image.set_sform(affine, "scanner")
    if values.dtype.kind == "i":
        image.header.set_intent("label")
    with replacing(path) as file:
        file.write(gzip.compress(image.to_bytes(), 1, mtime=0))
